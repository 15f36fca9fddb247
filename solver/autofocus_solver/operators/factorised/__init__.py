"""Factorised backprojection (Ulander, Hellsten and Stenström, 2003) and its adjoint.

A few neighbouring rows resolve little across range, so their image needs few samples. Such sub-aperture images are
merged four at a time into finer ones, and only the last are read at the pixels.

A sub-aperture's image is held on parallel *lines*, along x or y, and on each line at even steps of the path from its
mean antennas. So a line is a range profile: it is read as the direct sum reads a row, and a new line between the old
ones is a weighted sum of them. Nothing is assumed of the track or the range. Every step between samples follows from
the bandwidth that `sampling` measures in the geometry, and `plan` leaves to the direct sum what no lines can hold.
"""
