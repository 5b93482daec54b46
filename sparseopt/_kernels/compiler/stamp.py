"""A digest of every source file that can be compiled into a module's kernels.

A constant does not say where it came from, so this follows the import statements.
"""

import os
import re
import sys
from hashlib import sha256
from importlib.util import resolve_name
from typing import Any, NamedTuple

PACKAGE = __name__.partition(".")[0]
# Parsing the files would add a tenth of a second to the package's import.
_IMPORT = re.compile(r"\n *(?:from +([\w.]+) +)?import +(\([^)]*\)|.*)")


class _Source(NamedTuple):
    digest: bytes
    imports: set[str]  # the package's own modules


def source_stamp(module: str) -> bytes:
    """Return a digest of a module, of those that it imports, and of theirs in turn.

    Call it while the module is imported: later, an upgrade may have replaced the files.
    """
    digests, pending = {}, {module}
    while pending:
        name = pending.pop()
        digests[name], imports = _source(name)
        pending |= imports - digests.keys()
    return sha256(b"".join(digests[name] for name in sorted(digests))).digest()


def _source(module: str) -> _Source:
    spec: Any = sys.modules[module].__spec__
    if not hasattr(spec, "kernel_source"):  # kept on the spec, which a reload replaces
        spec.kernel_source = _read(spec)
    return spec.kernel_source


def _read(spec: Any) -> _Source:
    if getattr(sys, "frozen", False):  # the program holds every module, and no sources
        return _Source(str(os.stat(sys.executable).st_mtime_ns).encode(), set())
    text, named = spec.loader.get_source(spec.name), set()
    for origin, listed in _IMPORT.findall("\n" + text):
        names = re.findall(r"[\w.]+", listed)
        if origin:
            origin = resolve_name(origin, spec.parent)
            names = [origin, *(f"{origin}.{name}" for name in names)]
        named.update(names)
    own = {name for name in named if name in sys.modules and name.partition(".")[0] == PACKAGE}
    return _Source(sha256(text.encode()).digest(), own)
