"""The measurement model: where antennas and pixels are, and how a wave travels between them."""
