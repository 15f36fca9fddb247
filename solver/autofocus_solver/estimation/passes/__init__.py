"""A repeat pass, focused against an earlier image. The scene is known, so no sharpness is needed.

The image predicts every row's echoes. `search` finds where along the track each row matches its prediction, and `fit`
then refines the job's own unknowns. Ground that is held out of both says whether the match is real.
"""
