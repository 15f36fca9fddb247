"""Fitting the judge's weights to drawn scans."""
