"""How code runs: compiled kernels, threads and progress. Knows nothing of radar."""
