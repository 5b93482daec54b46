"""The race of constraints, transforms and quantiles."""
