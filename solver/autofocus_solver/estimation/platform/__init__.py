"""A platform as a rigid body on a track: its velocity, its array's attitude, and its channels' phases.

A wrong velocity hardly blurs a short aperture, since the scene follows it and only comes out misshapen. It shows where
the bearing that an echo's Doppler shift gives differs from the array's, and in the curve of the echo's phase. So the
scene's bright spots are fitted along with these few unknowns. `start` finds where to begin, and `fit` does the rest.
"""
