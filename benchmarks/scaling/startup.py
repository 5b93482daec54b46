"""Time whole scripts that import a library and solve one small problem.

Run as ``python -m benchmarks.scaling.startup``.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

from benchmarks.harness.report import markdown_table

DATA = (
    "import numpy as np; g = np.random.default_rng(0); A = g.normal(size=(100, 300)); b = A[:, 0]"
)
SCRIPTS = {
    "sparseopt": "import sparseopt; sparseopt.lasso(A, b, 10.0)",
    "scikit-learn": "from sklearn.linear_model import Lasso; Lasso(0.1).fit(A, b)",
    "skglm": "from skglm import Lasso; Lasso(0.1).fit(A, b)",
    "LassoCV": "from sparseopt.estimators import LassoCV; LassoCV().fit(A, b)",
    "logistic-search": "from sparseopt.estimators import SparseLogisticRegressionCV as Search; "
    "Search().fit(A, b > 0)",
    "multinomial": "import sparseopt as s; s.lasso_path(A, A[:, :3].argmax(1), loss='multinomial')",
    "cox": "import sparseopt as s; s.lasso_path(A, np.c_[np.exp(b), A[:, 1] < 1], loss='cox')",
    "groups": "import sparseopt; sparseopt.lasso_path(A, b, groups=np.arange(300) // 3)",
    "best_subset": "import sparseopt; sparseopt.best_subset(A, b, 5)",
}


def seconds(library: str, cache: str) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-c", f"{DATA}; {SCRIPTS[library]}"]
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
    return time.perf_counter() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SCRIPTS, default=list(SCRIPTS))
    rows = []
    for library in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as cache:
            first = seconds(library, cache)
            later = min(seconds(library, cache) for _ in range(2))
        rows.append([library, f"{first:.2f}", f"{later:.2f}"])
    print(markdown_table(["Seconds", "First run, empty cache", "Later runs"], rows))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
