"""What every request passes through: access, parameters, errors and proxies."""
