"""Paths: segments of points that share a working set, and its passes."""
