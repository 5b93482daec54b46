"""Races against other libraries, memory measurements and the asv suites."""
