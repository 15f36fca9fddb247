"""Inputs and results, in a folder or a bucket."""
