"""Telling clients of changes: held requests, event streams and webhooks."""
