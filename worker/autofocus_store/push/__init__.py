"""The events and webhooks that a job's changes leave in the database."""
