"""The manual is true: its Python blocks run, and its table of combinations holds.

The blocks of a page share a namespace.
"""

import doctest
import os
import re
import subprocess
import sys
import textwrap
from itertools import combinations
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

import sparseopt

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^([ \t]*)```python[ \t]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page):
    """Return each block's code, with the number of lines above it."""
    text = page.read_text(encoding="utf-8")
    return [(text.count("\n", 0, m.start(2)), textwrap.dedent(m[2])) for m in BLOCK.finditer(text)]


def test_readme_has_an_example():
    assert blocks(ROOT / "README.md")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: str(page.relative_to(ROOT))
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    for line, code in blocks(page):
        if re.search(r"^>>>", code, re.MULTILINE):
            test = doctest.DocTestParser().get_doctest(code, namespace, page.name, str(page), line)
            report = []
            outcome = runner.run(test, out=report.append, clear_globs=False)
            assert not outcome.failed, "".join(report)
            namespace = test.globs
        else:
            # The padding makes a traceback point at the page's own line.
            exec(compile("\n" * line + code, str(page), "exec"), namespace)


class Quartic:
    def value(self, z, b):
        return (z - b) ** 2 + (z - b) ** 4

    def derivative(self, z, b):
        return 2 * (z - b) + 4 * (z - b) ** 3

    def curvature(self, z, b):
        return 2 + 12 * (z - b) ** 2


RNG = np.random.default_rng(0)
A = RNG.normal(size=(40, 6))
B = A[:, 0] + RNG.normal(size=40)
GROUPS = list("abacbb")
# What each name in the table's first column changes in a call.
MODELS = {
    "squared loss": {},
    "Huber": {"loss": "huber"},
    "logistic": {"loss": "logistic", "b": B > 0},
    "squared hinge": {"loss": "squared_hinge", "b": B > 0},
    "Poisson": {"loss": "poisson", "b": np.round(np.abs(B))},
    "gamma": {"loss": "gamma", "b": np.exp(B)},
    "Tweedie": {"loss": sparseopt.Tweedie(1.5), "b": np.maximum(B, 0)},
    "your own": {"loss": Quartic()},
    "Cox": {"loss": "cox", "b": np.column_stack([np.exp(-B), np.arange(40) % 4 > 0])},
    "multinomial": {"loss": "multinomial", "b": np.digitize(B, [-1, 1])},
    "shared multinomial": {"loss": sparseopt.Multinomial(True), "b": np.digitize(B, [-1, 1])},
    "matrix b": {"b": np.column_stack([B, B / 4])},
    "complex data": {"A": A + 0.1j * A[::-1]},
    "groups": {"groups": GROUPS},
    "l1_share": {"groups": GROUPS, "l1_share": 0.5},
    "ℓ1 with bounds": {"lower": -0.3, "upper": 0.3},
    "MCP": {"penalty": "mcp"},
    "SCAD": {"penalty": "scad"},
    "quantile": {"loss": sparseopt.Quantile(0.3)},
    "constraints": {"constraints": LinearConstraint(np.ones(6), 0.0, 0.1)},
    "transform": {"transform": sparseopt.differences(6, 2)[[0, 1, 2, 3, 0, 1]]},
    "standardize": {"standardize": True},
}
LEVELS = {
    "lasso": [2.0],
    "lasso_path": [[4.0, 2.0]],
    "lasso_ball": [0.5],
    "bpdn": [0.95 * np.linalg.norm(B)],
    "best_subset": [2],
    "bounded": [-0.5, 0.5],
    "simplex": [],
}
STORAGES = {
    "dense": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "table": pd.DataFrame,
    "Operator": aslinearoperator,
    "Dask": lambda A: da.from_array(A, chunks=(20, -1)),
}


def offered():
    """Return what the table says of each model, by column."""
    text = (ROOT / "docs/index.md").read_text(encoding="utf-8").replace("`", "")
    table = text.split("<!-- combinations -->")[1].split("<!-- /combinations -->")[0]
    lines = table.strip().splitlines()
    head, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    meaning = {"yes": True, "no": False}
    return {
        model: {column: meaning[cell] for column, cell in zip(head[1:], row[1:], strict=True)}
        for row in rows
        for model in row[0].split(", ")
    }


def test_the_table_of_combinations_has_every_model():
    assert offered().keys() == MODELS.keys()


def is_solved(name, keywords, storage="dense"):
    """Tell whether a call converges, or else is refused."""
    keywords = {"A": A, "b": B, **keywords}
    data = STORAGES[storage](keywords.pop("A")), keywords.pop("b")
    try:
        result = getattr(sparseopt, name)(*data, *LEVELS[name], **keywords)
    except (TypeError, ValueError) as error:
        # A refusal names the argument, which an accident deep in a solver would not.
        assert re.search(rf"\b({'|'.join(['A', 'b', *keywords])})\b", str(error)), (name, error)
        return False
    assert result.converged, name
    return True


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("model", MODELS)
def test_the_table_of_combinations_is_true(model, storage):
    row = offered()[model]
    solved = {name: is_solved(name, MODELS[model], storage) for name in LEVELS}
    assert solved == {name: row[name] and row.get(storage, True) for name in LEVELS}


EXCEPTIONS = [
    (
        {"matrix b", "complex data"},
        {name for name, keywords in MODELS.items() if "loss" in keywords},
    ),
    (
        {"groups", "l1_share", "matrix b", "complex data", "shared multinomial"},
        {"ℓ1 with bounds", "MCP", "SCAD", "tmap"},
    ),
    ({"complex data"}, {"l1_share", "nonneg", "standardize"}),
    ({"MCP", "SCAD"}, {"tmap"}),
    ({"constraints", "transform", "quantile"}, {"MCP", "SCAD", "tmap", "matrix b", "complex data"}),
    ({"constraints", "transform"}, {"Cox", "multinomial", "shared multinomial"}),
    ({"transform"}, {"l1_share", "standardize"}),
]


@pytest.mark.parametrize("name", ["lasso", "lasso_path"])
def test_rows_combine_but_for_the_listed_exceptions(name):
    rows = {**MODELS, "tmap": {"method": "tmap"}, "nonneg": {"nonneg": True}}
    wrong = []
    for (first, one), (second, other) in combinations(rows.items(), 2):
        if not one.keys() & other.keys():
            refused = any(
                {first, second} & left and {first, second} & right for left, right in EXCEPTIONS
            )
            if is_solved(name, one | other) == bool(refused):
                wrong.append((first, second))
    assert not wrong


AFTER_WARM_UP = """
import gc, runpy, sys, numba, sparseopt
from tests.package.test_docs import PAGES, ROOT, blocks

def loaded():
    kernels = [each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher]
    return {(k.py_func.__qualname__, str(types)) for k in kernels for types in k.overloads}

sparseopt.warm_up()
before = loaded()
for page in PAGES:
    exec("\\n".join(code for _, code in blocks(page)), {"__name__": "manual"})
for script in sorted(ROOT.glob("docs/examples/*.py")):
    runpy.run_path(str(script))
sys.exit("\\n".join(map(str, loaded() - before)) or 0)
"""


def test_after_warm_up_the_manual_needs_no_other_kernel(tmp_path):
    """Kernels that come from the disk count too, so this needs no empty cache."""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
    command = [sys.executable, "-c", AFTER_WARM_UP]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
