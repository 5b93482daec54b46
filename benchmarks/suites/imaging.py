"""Time and work on images behind operators, and on long signals with large faces."""

from benchmarks.problems import banded, imaging


class _Solves:
    param_names = ("case",)
    timeout = 300  # The first setup compiles the kernels.

    def _prepare(self, problem, tol):
        self.solve = lambda: problem.solve(tol=tol, n_threads=1)
        self.result = self.solve()
        if not self.result.converged:
            raise RuntimeError(self.result.message)

    def time_solve(self, _case):
        self.solve()

    def track_n_products(self, _case):
        return self.result.n_products

    track_n_products.unit = "products"


class Images(_Solves):
    params = (list(imaging.KINDS),)

    def setup(self, case):
        self._prepare(imaging.KINDS[case](64), 0.1 if case.startswith("ct") else 1e-3)


class LongSignals(_Solves):
    params = (list(banded.KINDS),)

    def setup(self, case):
        self._prepare(banded.KINDS[case](4000), 1e-6)
