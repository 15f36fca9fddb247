"""Stations, their calibrations, and how long their frames are kept."""
