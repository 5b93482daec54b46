"""Compiled loops. They take plain arrays, check nothing, and never call across files."""
