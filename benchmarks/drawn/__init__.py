"""Scans drawn at random. The aperture, the scene, the errors and the radar's flaws are chosen independently, so there
are no families to tune to. Lengths are in centre wavelengths until a scan is stated as a job."""
