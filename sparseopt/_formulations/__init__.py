"""The public functions: check the input once, choose a method, build the result."""
