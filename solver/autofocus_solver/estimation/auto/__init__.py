"""The search for point targets."""
