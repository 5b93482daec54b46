"""How much rounding a computed number may hold, relative to the size of its terms."""

EPSILON = 2.0**-52

HALF_ULP = 0.45 * EPSILON  # 1e-16: the typical error of one operation
FEW_ULPS = 10.0 * HALF_ULP  # a few operations
SUM_ROUNDING = 100.0 * HALF_ULP  # a sum over the rows or the columns
BACKWARD_ERROR = 1000.0 * HALF_ULP  # a sum of such sums: the most that a certificate forgives
SOLVE_ROUNDING = 1e4 * HALF_ULP  # a well-conditioned solve
TIE = 1e6 * HALF_ULP  # numbers that were reached in different ways, and should be equal
HALF_DIGITS = HALF_ULP**0.5  # the error whose square is lost in 1

# Added to a divisor that may be 0. The second can be squared.
TINY, TINY_ROOT = 1e-300, 1e-150

# The default tol. A looser one does not loosen the decisions that rest on a solve.
USUAL_TOL = 1e-6
