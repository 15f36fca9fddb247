"""A station among clutter, through which people walk. docs/stations.md describes the method.

A *pair* is the rows that one node sends and one node receives, and a *link* is the two pairs between two nodes. Rows
of a pair add in phase. Pairs need not, so they are combined by power.

1. The `direct_waves` between the nodes are ranged, and the `network` of ranges places the nodes.
2. Each frame is compressed into range `gates`, and set against the `background`, which gives its clocks and phases.
3. What differs in most pairs is one of the `movers`. If all of a node's pairs differ, it has had one of the `knocks`.

`watch` takes one frame through these steps.
"""
