"""What the argument `loss` may be."""

from numbers import Real
from typing import Any, Protocol, runtime_checkable

from ..._kernels.jit import Floats
from ..._results.public import public


@public
@runtime_checkable
class Loss(Protocol):
    """A convex loss of your own. Each method works entry by entry on arrays of one length.

    To get a duality gap, also define ``least_value(b)``, the infimum of the loss over z. Without it
    a solve stops on `Result.stationarity`. The gap is tighter and cheaper with
    ``dual_value(theta, b)`` too, the infimum of ``value(z, b) + theta * z`` over z (``-inf`` where
    there is none).
    """

    def value(self, z: Floats, b: Floats) -> Floats:
        """Return the loss of predictions z for observations b."""

    def derivative(self, z: Floats, b: Floats) -> Floats:
        """Return the derivative in z."""

    def curvature(self, z: Floats, b: Floats) -> Floats:
        """Return the second derivative in z."""


class NamedLoss:
    """The parameters of a built-in loss."""


AnyLoss = NamedLoss | Loss


def check_parameter(name: str, value: Any, low: float, high: float, remedy: str) -> None:
    """Raise unless a setting is a number strictly between low and high."""
    if not isinstance(value, Real):
        raise TypeError(f"{name} is a {type(value).__name__}. {remedy}")
    if not low < float(value) < high:
        raise ValueError(f"{name} is {value}. {remedy}")
