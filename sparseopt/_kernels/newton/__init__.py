"""The proximal Newton method on a working set: one driver, and the parts that it is given."""
