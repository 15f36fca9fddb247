"""The fields of a job and of a result, each checked on its own."""
