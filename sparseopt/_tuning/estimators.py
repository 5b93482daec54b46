"""When cross-validation shares work, and where its grids end.

These are estimates that no benchmark has set. A change would show in `benchmarks.races.glmnet`,
`benchmarks.races.scikit_learn` and `benchmarks.scaling.threads --cv`.
"""

THREADED_ENTRIES = 20_000  # of X; below this, folds on threads would only contend for the GIL
GRAM_COLUMNS = 2048  # the most for which folds are solved on Gram blocks,
GRAM_BYTES = 2**30  # and the most that those blocks may take together
GRAM_FOLDS = 16  # beyond so many, folds share blocks, so that memory does not grow with them
CHUNK_ENTRIES = 2**17  # of dense rows, copied at a time for a fold's block

# Where an automatic grid starts out to: a share of the greatest alpha, and a size of subset.
FIRST_EPS, FIRST_SIZES = 1e-3, 10
RIDGE_START = 100.0  # times the Hessian's trace: no direction then has over 1% of its fit
MOST_ROUNDS = 60  # in which it goes on

# The score has turned if this many points follow the best, and the last is worse by this many
# standard errors, by this much of a criterion, or on each of at least so many folds.
PATIENCE, CLEAR_ERRORS, CLEAR_CRITERION, CLEAR_FOLDS = 5, 2.0, 10.0, 5
FLAT = 0.01  # a stretch over which the loss moves by less than this share shows no turn
DEPTH = 0.01  # nor does one above this share of the alpha at which the smallest column could enter

# Nothing is left to fit at these shares:
EXACT_SHARE = 1e-8  # of the null model's loss, which is the floor of the gap,
SEPARATED_SHARE = 1e-3  # or where a loss of 0 takes infinite coefficients;
SATURATED = 0.01  # of the best held-out loss, for the training loss;
SETTLED = 1e-3  # of the training loss, for what the fit without a penalty would gain.
ROUNDING_DEPTH = 2.0**-20  # as DEPTH, where the rounding of single precision is about to enter

# Leave-one-out keeps a Hessian while its drift, times the mean leverage, is below this,
STALE_LEVERAGE = 2e-3
AHEAD = 20.0  # and expects it to serve this many points for each unit of drift.
LONE_LEVERAGE = 0.99  # above it, a row's step is searched along; 0.9 overfits raw R tables
MOST_FREEDOM = 0.75  # of the rows: an l1 fit with more degrees of freedom gets no score
RELIEVED_ROWS = 500  # with fewer, a step allows for the weaker penalty on one row less

# It refits until the steps put this share of the loss at stake: `searches --accuracy`, R's tables.
DOUBT = 0.035
LEAP = 0.02  # of a loss that can recede: a row whose squared step, up to 4, is more gets a refit
# Data of so many entries is screened for columns that may enter. A row is refitted if without it a
# standardised one keeps under the first share of its variance, and reaches the second of its lam.
SCREENED_ENTRIES, KEPT_VARIANCE, SETTER_REACH = 2**21, 0.65, 0.6
WEIGHTY_ROW = 0.02  # of the weight or the rows: such a row can spoil the mean, whatever its step
REFIT_SUPPORT = 0.5  # of the rows: the points beyond so many non-zeros keep their steps
REFIT_COST = 3e10  # the most that refits may cost;
USEFUL_SHARE = 0.25  # they end once that will not cover this share of the waiting rows
REFIT_GOAL = 2e-3  # the relative violation that they leave
# They take twice the columns in use and so many more, as ranked at so many points.
SPARE_COLUMNS, SCORED_POINTS = 100, 8

# The share of a search's whole gain that the end of a given grid must make to earn a warning.
CLEAR_GAIN = 0.01
