"""Tell from A, b and the loss what shape x has."""

from typing import Any

from ..._model.losses.cox import Cox
from ..._model.losses.multinomial import Multinomial
from . import checks
from .checks import is_complex
from .classes import ClassInput
from .l1 import GroupInput, RealInput
from .model import as_loss, build_model
from .stacked import StackedInput


def l1_input(
    A: Any, b: Any, loss: Any, *rest: Any, takes_classes: bool = False, real: Any = False
) -> RealInput:
    """Check the arguments of `build_model`, allowing complex data and a matrix b.

    x is complex if the data is, unless it is to be `real`.
    """
    settings, (kind, shape) = as_loss(loss), checks.described(b)
    is_real = checks.flag(real, "real")
    if kind == "c" or is_complex(A):
        return (StackedInput if is_real else GroupInput)(A, b, loss, *rest)
    if isinstance(settings, Multinomial) and takes_classes:
        return ClassInput(A, b, settings, *rest)
    # A single row stands for a vector, unless A has a single row too.
    is_wide = len(shape) == 2 and shape[1] > 1 and not isinstance(settings, Cox)
    if is_wide and (shape[0] > 1 or checks.described(A)[1][:1] == (1,)):
        return GroupInput(A, b, loss, *rest)
    return RealInput(build_model(A, b, settings, *rest))
