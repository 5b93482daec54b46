"""What the public functions share when they have constraints, a transform or a quantile."""
