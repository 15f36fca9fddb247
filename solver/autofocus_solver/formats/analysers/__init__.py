"""Scans that are a folder of files, one for each position, as network analysers and oscilloscopes save them."""
