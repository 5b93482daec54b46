"""L-BFGS, continuation, and the loop of `minimize`."""

# Pairs kept on an operator, where a product is cheap: `benchmarks.papers --only dct`.
OPERATOR_MEMORY = 5
# The same in a box: the products in `benchmarks.races.imaging`.
BOX_MEMORY = 10
# Pairs kept for a user's function: the evaluations in `benchmarks.races.minimize`.
FUNCTION_MEMORY = 20

# Continuation for L-BFGS: the first lam as a share of the gradient, the fall of the residual that
# ends a stage, and the most iterations in one: `benchmarks.papers --only dct`.
OPENING_SHARE, STAGE_PROGRESS, LONGEST_STAGE = 0.25, 0.4, 25

# An operator's columns that one iteration fetches, so that callbacks and limits are soon heard.
FETCHED_AT_ONCE = 32

# Certificates may take so many of an operator's products, and a share of all: the second if the
# next is likely to end the solve. No race sets them.
FREE_PRODUCTS, CERTIFYING_SHARES = 100, (0.2, 0.5)

# Steps for each certificate, from so many unknowns on: `benchmarks.races.imaging`.
STRIDE, LARGE_IMAGE = 4, 2**15

# In a box, a sparse matrix is used as an operator from a face of this size on, if its columns'
# norms lie within this factor: CT in `benchmarks.races.imaging`.
LARGE_FACE, LIKE_SIZES = 500, 10.0

# An operator's unpenalised columns get so many steps, and no more if a gradient then passes its lam
# by this factor. No race sets them.
ROUGH_FIT_STEPS, CLEARLY_ENTERING = 8, 3.0

# A ball is left once an iteration gains this share of the distance to sigma. No race isolates it.
LEAST_GAIN_IN_BALL = 0.05

# Iterations of `minimize` between checks of the units. No race isolates it.
NEWTON_WAIT = 60
# Conjugate directions that confirm a point: the least, the most, and the dimension up to which a
# face is spanned in full. No race set these; they trade evaluations for certainty.
LEAST_DIRECTIONS, MOST_DIRECTIONS, SMALL_FACE = 5, 200, 12
# Iterations of a monotone method without progress, before it has stalled. No race set it.
MINIMIZE_PATIENCE = 100

# The error of an operator in single precision, and its default tol. A gap multiplies that error by
# about lam_max / lam, so this is reached down to 1e-4 of lam_max: `benchmarks.problems.imaging`.
SINGLE_ROUNDING, SINGLE_TOL = 2.0**-23, 1e-3
