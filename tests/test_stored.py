"""What a release wrote must open in every later one. Never regenerate a file in tests/stored."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from sparseopt import Status


@pytest.fixture
def stored():
    # Both solve A = I, b = (3, -1, 0.5): lasso at 0.75, and the path at 2 and 0.75.
    return pickle.loads((Path(__file__).parent / "stored" / "format-1.pickle").read_bytes())


def test_result(stored):
    result = stored["result"]
    assert result.status is Status.OPTIMAL
    assert_allclose(result.x, [2.25, -0.25, 0])
    assert_allclose(result.dual, [0.75, -0.75, 0.5])
    assert_allclose([result.lam, result.tau, result.sigma**2], [0.75, 2.5, 1.375])
    assert len(result.history) == result.n_iter + 1


def test_path(stored):
    path = stored["path"]
    assert path.converged
    assert_allclose(path.xs.toarray(), [[1, 0, 0], [2.25, -0.25, 0]])
    assert_allclose(path.lams, [2, 0.75])
    assert_allclose(path[1].x, [2.25, -0.25, 0])
