"""The working-set method. Each comment names the race in `benchmarks.races` that set the value."""

# Python's overhead for a round and for a step, in the units of Work.cost: profiles of `lasso`.
ROUND_COST, STEP_COST = 4e5, 2e5

# A working set adds to the face this share of it, and at least this many columns: `lasso`.
GROWTH, LEAST_NEW_COLUMNS = 0.45, 64
# Columns within this share of their lam count as about to enter: `lasso`.
REACH = 0.03
# From so many columns on a pass is so costly that a set takes at least so many: `lasso`, news20_bi.
VERY_WIDE, WIDE_SET = 2**17, 2048

# A Gram block that costs this many passes is formed at once; a quadratic's serves longer: `lasso`.
GRAM_PASSES, QUADRATIC_GRAM_PASSES = 35.0, 60.0
# A solve on it costs this much for each of its entries: for entries and for groups, each for a
# quadratic and otherwise: `glmnet`, `models`.
BLOCK_PASSES = (2.0, 2.0), (4.0, 6.0)
# A step that leaves this share of the violation counts as one that a stale Hessian has cost, and a
# drift of the curvatures by 1 as so many: `lasso`, `glmnet`.
SLOW_RATE, DRIFT_COST = 0.3, 8.0
# A new Hessian covers the columns whose gradient has reached the first share of their lam, and an
# extension the second: `glmnet`.
FIRST_SHARE, LATER_SHARE = 0.9, 0.7
# On small, wide data the driver sees all columns, at this further cost each, if so many steps cost
# less than a round; or the third number, on a grid finer than this ratio: `scikit_learn`.
LISTED_COLUMN, LISTED_STEPS, FINE_STEPS, COARSE_RATIO = 5.0, 7.0, 40.0, 0.7
# It then lists at most so many. On wide data a step lists so many new ones, or this share of the
# rows: `glmnet`.
LISTED_COLUMNS, MOST_NEW_LISTED, NEW_SHARE = 248, 16, 0.125
# One sweep in so many visits the zeros too. Sweeps take groups up to a size: `models`.
FULL_SWEEP_EVERY, LARGEST_SWEPT_GROUP = 4, 64

# A round of the lam search goes down to this share of the gradient, lest the support overshoot,
# and takes this many steps of conjugate gradients for a tangent that only aims the next: `ball`.
DESCENT, SKETCH_STEPS = 0.15, 4

# With products alone, so many proximal gradient steps come before a Newton step, and a model gets
# so many rounds of both: `groups`.
PROXIMAL_STEPS, MOST_PRODUCT_ROUNDS = 8, 20
# The most that a ball on groups pays for a Gram block. No race sets it.
GROUP_GRAM_COST = 1e9
# The proximal term's slope across the ball, over the gradient. No race sets it.
PROXIMAL_WEIGHT = 0.1

# Least squares on a box takes every column if their Gram block costs this many passes or this
# little, and expects a block to serve so many solves: `bounds`.
CHEAP_GRAM_PASSES, CHEAP_GRAM_COST, BOX_GRAM_REUSE = 40.0, 2e7, 16.0
# Otherwise L-BFGS leads for this share of the block's cost, or at most so many passes: `bounds`.
LEAD_SHARE, LEAD_PASSES = 0.25, 100.0

# A segment of a path has at most so many points, and ends at no less than this share of the lam
# that it starts from. It is longer where a pass costs little: `path`, `glmnet`.
SEGMENT, LONG_SEGMENT, SMALL_PASS, SHORTEST_SEGMENT = (16, 0.45), (34, 0.2), 2e5, 8
# A quadratic's path takes every column if their Gram block costs this little: `glmnet`.
CHEAP_PATH_GRAM = 5e5
# Its working set is capped at so many columns, and so many more for each non-zero: `path`.
SEGMENT_COLUMNS, COLUMNS_PER_NONZERO = 130, 1.8
# A column that may enter within HORIZON segments is a candidate; see `entry_times`: `path`.
HORIZON, DOUBT = 1.2, 0.4
# The lams that a Gram block serves unless the loss is quadratic: `path`.
PATH_GRAM_REUSE = 4.0
# So many factors cost as much as an eigendecomposition, which keeps Ctrl-C waiting beyond so many
# columns: `searches`.
SPECTRUM_POINTS, SPECTRUM_COLUMNS = 20, 2048

# The driver hands back after this cost, and forms no Gram block that would keep Ctrl-C waiting for
# longer than the second.
PAUSE_COST, LONGEST_COMPILED_GRAM = 1e8, 1.5e8
# Nominal nanoseconds in its parts, from profiles of `glmnet` and `models`. For each prediction: an
# evaluation of the loss, and a product with its Hessian.
ROW_COST, COX_COST, CLASS_COST = 10.0, 35.0, 6.0
COX_PRODUCT, CLASS_PRODUCT = 10.0, 4.0
# For each entry: of a product, of a sweep, and of a copy for a Gram block.
DENSE_ENTRY, SWEPT_DENSE_ENTRY, SWEPT_SPARSE_ENTRY, DENSE_COPY, COX_COPY = 0.25, 0.12, 0.7, 0.6, 2.0
# For a multiply-add: in forming a Gram block, and in solving on it.
DENSE_PAIR, SPARSE_PAIR, MULTIPLY_ADD = 0.03, 0.9, 0.25

# A concave penalty's lam is approached by steps of this ratio, each solved to this tol, down to at
# most this share of lam_max. The ratio is that of the default path.
APPROACH_RATIO, APPROACH_TOL, DEEPEST_APPROACH = 0.01 ** (1 / 99), 1e-4, 1e-4
# Its iterative solves end a segment after the cost of so many checks of other columns: `models`.
CONCAVE_SEGMENT = 16.0

# Sweeps join columns of this cosine, in clusters of up to the second size, and gather small ones
# up to the first: `models`, text.
CLUSTER_COSINE, LEAST_CLUSTER, LARGEST_CLUSTER = 0.2, 16, 64
# The cosines rest on about so many entries of a long column.
CLUSTER_ENTRIES = 40
# Clusters are sought once points that take so many passes each have taken the second number, and
# if this share of the columns has a twin of that cosine.
SLOW_PASSES, CLUSTER_PATIENCE, TWIN_SHARE, TWIN_COSINE = 70.0, 1500.0, 0.03, 0.7
# Under a concave penalty, sparse columns are swept once their Gram block has so many entries for
# each unit of a pass's cost: `models`.
CONCAVE_BLOCK = 4.0
