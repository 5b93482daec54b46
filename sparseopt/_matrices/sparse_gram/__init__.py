"""Gram matrices that stay sparse, and their factors."""
