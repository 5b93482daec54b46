"""The asv suite of memory shows a stray copy of A."""

from pathlib import Path

import pytest

from benchmarks.suites import memory
from tests.support.checks import short_grid


@short_grid
@pytest.mark.skipif(not Path("/proc/self/clear_refs").exists(), reason="needs Linux")
@pytest.mark.parametrize(("call", "storage"), [("lasso", "C"), ("path", "CSR"), ("LassoCV", "C")])
def test_one_more_copy_fails_a_comparison_of_commits(call, storage, monkeypatch):
    suite, plain = memory.Memory(), memory.CALLS[call]
    suite.setup(call, storage)
    usual = suite.track_copies(call, storage)
    monkeypatch.setitem(memory.CALLS, call, lambda A, b: plain(A.copy(), b))
    assert usual < 1.6
    assert suite.track_copies(call, storage) > usual + 0.8 > 1.3 * usual  # asv's --factor
