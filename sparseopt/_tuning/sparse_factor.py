"""Sparse factors and the interior-point steps on them: `benchmarks.races.banded`."""

# The most memory that a sparse Gram matrix may take, and again its factor.
MOST_BYTES = 2**29

# Nominal nanoseconds. To form and order the matrix: for a call, a multiply-add and an entry.
FORMING_CALL, FORMING_PAIR, FORMING_ENTRY = 2e6, 4.0, 60.0
# To factor it: for a column, an entry of the factor, and the square of a column's length.
BANDED, GENERAL = (100.0, 10.0, 0.06), (500.0, 40.0, 0.4)
# The same to order it by minimum degree; and the most by which a few full rows may multiply that.
ORDERING, MOST_UNEVEN = (500.0, 100.0, 1.0), 100.0
# The rest of an interior-point step: for a call, and for a column.
STEP_CALL, STEP_COLUMN = 3e5, 150.0

# The steps whose cost iterative solvers get first, those of a usual solve, and the most.
PATIENT_FACTORS, USUAL_FACTORS, MOST_STEPS = 3, 20, 80
# All columns are taken so many times sooner once a working set has needed a factor, or once this
# share of them is in use.
EAGERNESS, LARGE_SHARE = 4.0, 0.2
# Steps on faces are tried once the first share of the complementarity is left, and the second share
# of the entries, or less, has changed sides in a step.
SETTLED_GAP, SETTLED_SHARE = 1e-7, 0.001
