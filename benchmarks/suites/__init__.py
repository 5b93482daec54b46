"""Suites for asv. They use built-in problems only, so that they run anywhere."""
