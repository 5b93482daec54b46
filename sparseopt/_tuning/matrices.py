"""Costs and sizes for matrices in memory.

A change shows in `benchmarks.races.lasso`, and for threads in `benchmarks.scaling.threads`.
"""

# Nominal nanoseconds.
CALL = 15000.0  # from Python
DENSE_ENTRY, SPARSE_ENTRY = 0.3, 1.0  # in a product
CODE_ENTRY = 0.6  # of a factor, in a gather or a histogram
COPIED_ENTRY = 7.0  # from a row to a column
DENSE_MULTIPLY_ADD, SPARSE_MULTIPLY_ADD = 0.09, 1.8  # in a Gram block
GRAM_ENTRY = 5.0  # to clear, copy and mirror it
COX_ROW, CLASS_ENTRY = 8.0, 1.5  # in a product with the loss's own Hessian
THREAD_COST = 2e5  # the least work that repays waking a thread
PART_COST, MOST_PARTS = 100.0, 16  # the least work of a part of a sum, for each entry that it adds

# Entries that are copied at a time for a Gram block: at least, and for each column.
DENSE_CHUNK, DENSE_HEIGHT = 2**16, 768
SPARSE_CHUNK, SPARSE_HEIGHT = 2**15, 24
SCAN_ENTRIES = 2**16  # of CSR data, searched at a time for the chosen columns
TILE_ENTRIES = 2**17  # of dense data, gathered or widened at a time for BLAS
# Tall data is cut into so many spans, and those into tiles of so many multiply-adds: `glmnet`.
TALL_TILES, TILE_PRODUCT = 8, 900_000
FUSED_ENTRIES = 2**15  # at most, of a tile that is multiplied twice
# A batch of vectors has at least so many entries, and else this fraction of the matrix's.
BATCH_ENTRIES, BATCH_COPIES = 2**21, 6
HELD_VECTORS = 14  # as long as b, that a path holds beside its batch

# A table whose cross-tables cost so many passes starts from as many columns as the second number
# of passes would factorise: the counted work of `models.factors`.
CHEAP_CROSS_TABLES, AMPLE_PASSES = 20.0, 10.0

# Wide sparse data whose pass costs this much starts from so many columns: `lasso`, news20.
COSTLY_PASS, AMPLE_COLUMNS = 2e6, 256
