"""One file an algorithm, and the steps that they share."""
