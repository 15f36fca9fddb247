"""The geometry of a station's nodes from a scene of point targets. docs/stations.md describes the method.

A *pair* is the rows that one node sends and one node receives. Its rows add in phase even while the nodes' places and
clocks are wrong, so each pair has a blurred picture of its own. As in carrier-phase GNSS:

1. The pairs' *envelopes* are registered to each other, one pair at a time (`registration`, `detection`).
2. A *float* fit gives each target a free phase in each pair (`fit`).
3. The whole *cycles* between those phases are resolved (`cycles`), and a *coherent* fit follows.

A calibration is the prior of a Kalman filter (`unknowns`), under which steps 1 and 3 shrink to choosing each target's
fringe (`fringes`). `routes` checks each node's `health`, and acquires again a node that its prior does not explain.
"""
