"""From a job's fields to a `Problem`, and what must hold between those fields."""
