"""Costs and sizes for Dask. The number of workers plays no part, so a solve repeats on any cluster.

No record says which benchmark set each. A change would show in `benchmarks.races.cluster`.
"""

# Nominal nanoseconds.
ROUND_TRIP, BLOCK_TASKS, MULTIPLY_ADD = 2e7, 2e6, 0.1
SENT_BYTE, READ_BYTE, PERSISTED_BYTE = 2.0, 0.5, 0.04

# Each of these three was kept because `lasso` takes one to five more passes without it, on planted
# problems of 2000 by 600 or on 9000 rows of that race's data.
LEAST_PREFETCH = 128  # columns of steep gradient that may come along with those asked for
MOST_AMPLE = 256  # columns in a quadratic's first working set
NEAR_WEIGHTS = 0.2  # row weights that differ by this share of their sum give as good a Newton step

CHEAP_GRAM_PASSES = 3.0  # a Gram block that costs no more is formed before it is asked for
MOST_GRAM_PASSES = 10.0  # none is quoted higher, since iterating takes many passes a Newton step
