"""A result as the bytes of a file that another program opens."""
