"""Point targets fitted to range profiles: the parts that `auto` and the verdict share."""
