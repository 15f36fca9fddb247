"""Images, targets and kernels at a geometry that is taken as known."""
