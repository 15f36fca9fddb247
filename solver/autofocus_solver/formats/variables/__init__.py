"""Files of named arrays (MATLAB, HDF5, NumPy), and the expressions that turn them into a job's leaves."""
