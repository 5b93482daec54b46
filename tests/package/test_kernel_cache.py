"""Whatever befalls the disk cache costs a compilation and nothing else."""

import importlib
import io
import itertools
import os
import runpy
import shutil
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
import scipy
from numba.core import caching, compiler, event

import sparseopt
from sparseopt._kernels.compiler import stamp

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
KERNELS = Path(sparseopt.__file__).parent / "_kernels"
SOURCES = {
    "tuning.py": "BASE = 100",
    "derived.py": "from .tuning import (\n    BASE,\n)\nSHIFT = 2 * BASE",
    "far/helper.py": "from ..jit import jitable\n@jitable\ndef scaled(x): return 3 * x",
    "state.py": "import collections\nPair = collections.namedtuple('Pair', 'low high')",
    "unrelated.py": "from . import main",
    "main.py": """
from .derived import SHIFT
from .far import helper
from .jit import kernel
@kernel
def shifted(x): return helper.scaled(x) + SHIFT
@kernel
def low(pair): return pair.low
""",
}


class Site:
    """A small package around our decorators. Each `start` imports it as a new process would."""

    def __init__(self, root):
        self.root = root
        shutil.copytree(KERNELS / "compiler", root / "compiler")
        shutil.copy(KERNELS / "jit.py", root)
        (root / "far").mkdir()
        for name, text in (SOURCES | {"__init__.py": "", "far/__init__.py": ""}).items():
            (root / name).write_text(text)

    def start(self):
        self.stop()
        return importlib.import_module("toy.unrelated").main

    def stop(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def run(self, *values):
        """Return the answers, and how many of them came from the disk."""
        shifted = self.start().shifted
        return [shifted(value) for value in values], len(shifted.stats.cache_hits)

    def edit(self, name, old, new):
        (self.root / name).write_text((self.root / name).read_text().replace(old, new))

    def files(self):
        return sorted(self.root.glob("__pycache__/*.nb?"))


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setitem(event._registered, "numba:compile", [])
    yield (made := Site(tmp_path / "toy"))
    made.stop()


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: b"",
        lambda own, other: own[: len(own) // 2],
        lambda own, other: own[:999] + bytes([own[999] ^ 1]) + own[1000:],
        lambda own, other: other,
    ],
    ids=["empty", "truncated", "one bit", "swapped"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(site, damage):
    site.run(1, 0.5)
    contents = [file.read_bytes() for file in site.files()]
    for file, own, other in zip(site.files(), contents, contents[::-1], strict=True):
        file.write_bytes(damage(own, other))
        file.chmod(0o444)
    assert [site.run(1, 0.5) for _ in range(2)] == [([203, 201.5], 0), ([203, 201.5], 2)]


def test_a_file_that_can_be_neither_read_nor_replaced_costs_a_compilation(site):
    site.run(1)
    (file,) = site.files()
    file.unlink()
    file.mkdir()
    assert site.run(1) == ([203], 0)


def test_a_process_that_saves_in_the_midst_of_another_keeps_its_own_code(site, monkeypatch):
    first, second, real = site.start().shifted, site.start().shifted, Path.open

    def interrupted(*arguments):
        monkeypatch.setattr(Path, "open", real)
        assert (second(0.5), second(1)) == (201.5, 203)
        return real(*arguments)

    monkeypatch.setattr(
        Path, "open", lambda *a, **k: interrupted(*a) if "xb" in a else real(*a, **k)
    )
    assert first(1) == 203
    assert site.run(0.5, 1) == ([201.5, 203], 2)


def test_a_failed_write_after_an_upgrade_leaves_no_old_code(site, monkeypatch):
    site.run(1, 0.5)
    site.edit("main.py", "+ SHIFT", "- SHIFT")
    with monkeypatch.context() as full_disk:
        full_disk.setattr(Path, "unlink", lambda *_: os.stat(""))
        full_disk.setattr(Path, "open", lambda *_, **__: os.stat(""))
        assert site.run(0.5) == ([-198.5], 0)
    assert site.run(0.5, 1) == ([-198.5, -197], 0)


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("tuning.py", "100", "500"), ([1003], 0)),
        (("far/helper.py", "3 * x", "7 * x"), ([207], 0)),
        (("main.py", "def low", "def renamed"), ([203], 0)),
        (("unrelated.py", "main", "main, state"), ([203], 1)),
    ],
)
def test_only_an_edit_that_can_reach_a_kernel_compiles_it_again(site, edit, expected):
    site.run(1)
    site.edit(*edit)
    assert site.run(1) == expected
    assert len(site.files()) == 1


def test_a_process_that_outlives_an_upgrade_does_not_pass_its_code_on(site):
    old = site.start().shifted
    site.edit("tuning.py", "100", "500")
    assert old(1) == 203
    assert site.run(1) == ([1003], 0)


def test_the_fields_of_a_named_tuple_are_part_of_a_signature(site):
    def low():
        return site.start().low(importlib.import_module("toy.state").Pair(low=1, high=2))

    assert low() == 1
    site.edit("state.py", "low high", "high low")
    assert low() == 1


@pytest.mark.parametrize(
    "change",
    [(numba, "__version__", "99"), (numba.config, "BOUNDSCHECK", 1)],
    ids=["new", "checks"],
)
def test_code_from_another_compiler_is_not_loaded(site, monkeypatch, change):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 0)
    site.run(1)
    monkeypatch.setattr(*change)
    assert site.run(1) == ([203], 0)


@pytest.mark.parametrize(
    "missing",
    [
        (caching, "CompileResultCacheImpl"),
        (caching.CacheImpl, "_locator_classes"),
        (compiler.CompileResult, "_reduce"),
        (compiler.CompileResult, "_rebuild"),
    ],
    ids=lambda missing: missing[1],
)
def test_kernels_compile_where_numba_has_changed(site, monkeypatch, missing):
    monkeypatch.delattr(*missing)
    assert [site.run(1) for _ in range(2)] == 2 * [([203], 0)]


def test_the_stamp_of_a_loss_covers_its_helpers_and_not_its_callers(monkeypatch):
    read, source = set(), stamp._source
    monkeypatch.setattr(stamp, "_source", lambda name: read.add(name[10:]) or source(name))
    stamp.source_stamp("sparseopt._model.losses.poisson")
    assert {"_model.losses.exponential", "_kernels.elementary", "_tuning.newton"} <= read
    assert not [name for name in read if name.startswith(("_api", "_solvers", "estimators"))]


@pytest.mark.parametrize(
    ("place", "seconds", "lines"),
    [("terminal", 9, 1), ("notebook", 9, 1), ("pipe", 9, 0), ("terminal", 0, 0)],
)
def test_a_long_compilation_is_announced_once_to_a_person(site, monkeypatch, place, seconds, lines):
    shifted, stderr, clock = site.start().shifted, io.StringIO(), itertools.count(0, seconds)
    stderr.isatty = lambda: place == "terminal"
    monkeypatch.setattr(sys, "stderr", stderr)
    monkeypatch.setattr("toy.compiler.notice.perf_counter", lambda: next(clock))
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    numba.njit(lambda: np.pi)()  # not one of ours
    assert stderr.getvalue() == ""
    shifted(1), shifted(0.5)
    assert stderr.getvalue().count("compiling") == lines


def test_a_blas_with_64_bit_integers_is_refused(monkeypatch):
    build = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
    monkeypatch.setitem(build, "cython blas ilp64", True)
    with pytest.raises(ImportError, match=r"64-bit integers.*Install"):
        runpy.run_path(str(KERNELS / "blas.py"))
