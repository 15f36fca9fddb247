"""The workers, which claim jobs from the store and solve them. Nothing here is public."""
