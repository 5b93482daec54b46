"""Blocks of a path's points. The tall problems of the race `glmnet` set these."""

# Blocks serve where a pass costs this much: in all, for each entry of the Gram block, and each row.
BLOCK_PASS, BLOCK_TALLNESS, BLOCK_ROW = 2e5, 10.0, 3.0
# The points of the first block and of any; the next is sized for this drift of the Hessian.
FIRST_BLOCK, LONGEST_BLOCK, BLOCK_DRIFT = 8, 32, 0.25
# A step must leave at most this share of the violation, and solves its model to the second.
BLOCK_RATE, BLOCK_GOAL = 0.3, 1e-7
# The whole path's Hessians serve the folds at this drift from one to the next.
FOLD_DRIFT = 0.3
BLOCK_CURVATURE_FLOOR = 1e-3

# A single ridge fit is rotated into the row space up to so many rows, and while their square is at
# most so many times the columns: `searches`.
ROTATED_ROWS, ROTATED_SQUARE = 500, 10.0
