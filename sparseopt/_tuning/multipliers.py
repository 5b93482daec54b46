"""The method of multipliers. Set by counts of factorisations in `benchmarks.races.multipliers`.

A stiffness multiplies each row's natural weight, at which it bends the objective as the loss does.
"""

FIRST_STIFFNESS, MOST_STIFFNESS = 100.0, 1e13
FAST_GROWTH, SLOW_GROWTH = 10.0, 3.0  # after a round of at most `EASY_STEPS`, and after the others
EASY_STEPS, MOST_STEPS = 6, 50
FORCING = 0.1  # a round ends once its dual residual is this share of its primal one
DAMPING = 1e-3  # of a Newton step on all the columns, at most
FACE_STIFFNESS = 1e6  # each refinement on a face then gains about six digits
VERTEX_STIFFNESS, VERTEX_DAMPING = 100.0, 1e-9  # the same for a linear programme
MOST_SWEEPS = 1000  # over the lines of an image
DUAL_STEPS, MOST_DUAL_STEPS = 320, 1600  # of denoising with groups; the latter if they would do
DUAL_STIFFNESS = 1e5  # of the round that follows them
PATIENCE, INTERIOR_PATIENCE = 20, 4  # rounds without a better certificate; the latter restarts

SMALL_FACE, FETCHED_FACE = 200, 1500  # the most columns of a dense factor: sparse A, operator
SPARSE_GRAM_ENTRIES = 3e7  # the most products in the Gram block of a sparse A that is factored
WIDEST_BAND = 160  # that is factored without a search for a better order
LONG_ROW, MOST_LONG_ROWS = 64, 100  # rows that would fill a sparse factor are added to it after

SWAP_CANDIDATES, SWAP_DROPS = 6, 3  # of a constrained subset
TALL, LEAST_TALL, MOST_MERGES = 3, 5000, 5  # a quantile is sampled from so many samples, and rows
