"""Losses, structures, the smooth objective and certificates."""
