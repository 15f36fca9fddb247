"""From the nodes' parts to a frame's job."""
