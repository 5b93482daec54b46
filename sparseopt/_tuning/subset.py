"""The search among subsets. Costs are in the units of `Work.cost`."""

# Set by benchmarks.races.subset.
LEAST_OUTSIDERS = 128  # columns of a pool beside the subset
FEW_ROWS, FEW_OUTSIDERS = 1024, 64  # the same for the other losses, where pools are cheap to renew
WHOLE_QUADRATIC = 512  # so many columns all enter, since their Gram block is formed only once
CHEAP_SCAN = 3e6  # a scan of every swap is always worth this,
COSTLY_SCAN, COSTLY_QUADRATIC_SCAN = 2e7, 2e8  # and never more than these
WIDE_KICKS, NARROW_KICKS = 80, 120  # the least moves for kicks in one of many pools, or the only,
KICK_COST = 2e6  # unless they cost more than this
STARTS_COST, STARTS_ROW_COST = 6e6, 8e3  # no new start after this, and this for each row
MOST_RESTARTS = 3
WIDE_TRIALS, NARROW_TRIALS = 2, 6  # swaps refitted in one of many pools, and in the only one
ROUGH_FIT = 1e-2  # the stationarity of a fit while the search goes on
SMALL_ENTRIES = 2**18  # a pool of so few is searched on a dense copy,
WHOLE_SMALL = 1024  # which may then take all of so many columns
POOL_ENTRY = 3.0  # to standardise that copy, and form the rows of its Gram block that are met
SMALL_TRIALS = 5  # swaps refitted for a move of the compiled search for the other losses,
SMALL_KICK_COST, SMALL_KICK_ROW = 3e4, 2e2  # and its kicks' cost a member: this, and this a row
NARROW_KICK_FACTOR = 3.0  # on that cost in the only pool, which is searched just once
SMALL_FIT = 1e-5  # the stationarity of that search's fits
FIT_CALL, TRIAL_COST, FIT_PRODUCT = (
    2e4,
    5e2,
    0.1,
)  # a fit from Python, from a kernel; a multiply-add
MOST_FIT_STEP = 2e6  # beyond this, Python's overhead for a step is slight

# Set by no benchmark.
FEW_SWAPS = 48  # so few are all refitted
OUTLYING, MOST_OUTLYING = 1e3, 4  # a cell's ratio to its column's median, and such columns refitted
COST_OF_ALL = 2e10  # a search on screened columns ends when it gains less than 100% for this
CALL_COST = 3e8  # the most for one call of a kernel, which cannot be interrupted
SPARE_ROWS = 16  # in a batch of the Hessian's rows, beside two for each step of a pursuit
MODEL_COST = 1.5e5  # Python's overhead for one quadratic model

# Set by benchmarks.races.exact_subset.
QR_PRODUCT, ENUMERATION_PRODUCT = 0.1, 0.4  # a multiply-add in LAPACK's QR, and in the kernel
NODE_COST = 4e5  # Python's overhead for a node
OUTSIDER_WEIGHT = 8.0  # on the work of every search but the likeliest to succeed,
NARROW_ENUMERATION = 128  # which up to so many columns is the compiled one
NEW_COLUMNS = 16  # in a relaxation's working set, beside its support and the places left
# A relaxation ends once its gap is this share of what its bound lacks, or after so many full steps.
OPEN_SHARE, RELAXATION_STEPS = 0.25, 8
RELAXATION_FLOOR = 0.01  # the curvature floor that it starts with

# Set by no benchmark.
TURN_COST, ITERATION_COST = 2e6, 3e7  # of one compiled call, and between two reports
MOST_NODE_COST = 2e9  # multiply-adds in a node of the compiled search, which cannot be interrupted
NARROW_FITS = 30  # columns up to which fits are the likeliest bound for the other losses
MOST_FITTED_COLUMNS = 200  # up to which fits bound nodes, where a ridge gives another bound
MOST_ENUMERATED, MOST_FITTED = 2 * 10**10, 2 * 10**4  # subsets tried without a bound
INVERSE_ITERATIONS = 12
AUTO_COLUMNS, AUTO_FACTOR_COST, AUTO_COST = 32, 3e6, 2e7  # "auto" seeks a proof within these

# A search is repeated, at most so often, with each row's scale capped at this multiple of the
# objective. A Gram block resolves that ratio, and a capped row still holds to about its inverse.
MOST_CAPPINGS, HEAVIEST_ROW = 5, 1e6
