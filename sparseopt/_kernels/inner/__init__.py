"""The inner solvers of the Newton driver, which minimise a quadratic model plus a penalty."""
