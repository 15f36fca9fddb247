"""From a stored result to a response's body."""
