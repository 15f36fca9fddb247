"""A package, so that all its modules share one start of each browser."""
