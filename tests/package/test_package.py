"""What the package imports, in which direction, and what a new process has to compile."""

import ast
import graphlib
import inspect
import os
import pydoc
import re
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sparseopt

PACKAGE = Path(sparseopt.__file__).parent
MODULES = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))
LAYERS = ["_tuning", "_kernels", "_results", "_matrices", "_model", "_dask", "_solvers", "_api"]
MOST_FILES = 16

SOLVES = """
import numpy as np, scipy.sparse as sp, sparseopt
rng = np.random.default_rng(0)
A, b = rng.normal(size=(30, 60)), np.arange(30) % 2
for matrix in (A, sp.csr_array(A)):
    for loss in ("squared", "logistic", "poisson", "huber"):
        for method in ("auto", "tmap"):
            sparseopt.lasso(matrix, b, 1.0, loss=loss, intercept=True, method=method)
"""


def run_python(code, **environment):
    process = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=PACKAGE.parent,
        capture_output=True,
        text=True,
        check=False,
    )
    assert process.returncode == 0, process.stderr
    return process.stdout


def height(name):
    """The layer of a dotted name in the package. Public names are on top."""
    top = [*name.split("."), "__init__"][1]
    if top in LAYERS:
        return LAYERS.index(top)
    assert top.startswith("__") or not top.startswith("_"), f"{name} belongs to no layer"
    return len(LAYERS)


def imported_names(module):
    parent = ".".join(("sparseopt", *Path(module).parent.parts))
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), parent)
            yield from (f"{source}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("module", MODULES)
def test_imports_point_downwards(module):
    own = height("sparseopt." + module.replace("/", "."))
    internal = [name for name in imported_names(module) if name.split(".")[0] == "sparseopt"]
    assert [name for name in internal if height(name) > own] == []


def test_no_imports_form_a_circle():
    """Those inside functions and under TYPE_CHECKING count too."""
    files = {
        f"sparseopt.{module[:-3]}".replace("/", ".").removesuffix(".__init__"): module
        for module in MODULES
    }
    graph = {
        name: {
            imported if imported in files else imported.rpartition(".")[0]
            for imported in imported_names(module)
        }
        for name, module in files.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())  # raises, naming a circle
    assert order.index("sparseopt._kernels.jit") < order.index("sparseopt")


@pytest.mark.parametrize("tree", ["sparseopt", "tests", "benchmarks"])
def test_no_folder_is_crowded(tree):
    files = (Path(__file__).parents[2] / tree).rglob("*.py")
    counts = Counter(file.parent for file in files if file.name != "__init__.py")
    assert counts
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_few_files_ask_how_a_checked_matrix_is_stored():
    asks = re.compile(
        r"\.(is_dense|is_in_memory|is_mixed|has_cheap_columns|has_cheap_products)\b"
        r"|isinstance\([^,]+, (Operator|Grouped|MixedTable|RowMajor|ColumnMajor)"
    )
    above = [name for name in MODULES if not name.startswith(("_matrices", "_dask", "_kernels"))]
    asking = [name for name in above if asks.search((PACKAGE / name).read_text(encoding="utf-8"))]
    assert "_solvers/choose.py" in asking
    assert len(asking) <= 4, asking


def test_import_needs_no_extras():
    loaded = run_python("import sys, sparseopt; print(*sys.modules)").split()
    extras = {"sklearn", "matplotlib", "pandas", "narwhals", "dask", "sparseopt._dask"}
    assert not extras & set(loaded)


def test_help_shows_signatures_that_can_be_read():
    estimators = sparseopt.estimators
    things = [
        getattr(module, name) for module in (sparseopt, estimators) for name in module.__all__
    ]
    for thing in [*things, estimators.LassoCV.fit, estimators.SparsePoissonRegressor.score]:
        if thing is not sparseopt.ConvergenceWarning:
            assert len(str(inspect.signature(thing))) < 500, thing
    assert "lasso(A, b, lam, *, loss='squared'," in " ".join(
        pydoc.plaintext.document(sparseopt.lasso).split()
    ).replace("( ", "(")


def test_public_names_are_documented():
    assert {"lasso", "lam_max", "Result", "Status"} <= set(sparseopt.__all__)
    assert [name for name in sparseopt.__all__ if not getattr(sparseopt, name).__doc__] == []


@pytest.mark.skipif(os.environ.get("NUMBA_DISABLE_JIT") == "1", reason="nothing is compiled")
def test_second_process_compiles_nothing():
    run_python(SOLVES)
    # The cache log is silent about kernels that are never cached, so watch the compiler too.
    watched = (
        "from numba.core import event\n"
        "with event.install_recorder('numba:compile') as recorder:\n"
        f"    exec({SOLVES!r})\n"
        "print('compiled:', [e.data['dispatcher'] for _, e in recorder.buffer])"
    )
    log = run_python(watched, NUMBA_DEBUG_CACHE="1")
    assert "data loaded" in log
    assert "data saved" not in log
    assert log.splitlines()[-1] == "compiled: []"
