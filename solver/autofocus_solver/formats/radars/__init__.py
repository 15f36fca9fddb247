"""Radars' own files: airborne SAR, ground-penetrating lines and mmWave captures."""
