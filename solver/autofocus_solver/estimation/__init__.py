"""Estimators of the geometry."""
