"""The library's public classes and functions: from a file to a job, and from a job to a result."""
