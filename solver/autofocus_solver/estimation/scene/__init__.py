"""A scene of any kind, as pixels of Gaussian strength whose variances are learned from the data.

It needs no notion of a point, of ground or of a mirror, so the judge uses it, and so does the last step of every route.
"""
