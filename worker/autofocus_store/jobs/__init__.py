"""Jobs' records: how they are made, listed, claimed and ended."""
