"""The inner solver for faces that are too large for a dense factor."""
