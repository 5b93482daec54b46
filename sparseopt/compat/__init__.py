"""Other libraries' interfaces, on this library's solvers."""

from . import spgl1

__all__ = ["spgl1"]
