"""One small interface, with dense, sparse, matrix-free and distributed data behind it."""
