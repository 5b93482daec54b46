"""One small interface, with dense, sparse and matrix-free data behind it."""
