"""Where the antennas were: tables, trackers' logs and rasters, and how they are matched to rows."""
