"""Check a user's function and what it returns, by SciPy's conventions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernels.jit import Floats
from ..._matrices.interface import Work
from ..._matrices.validation import as_real_array
from ..._model.functions.function import Function


class UserCalls:
    """Calls the user's code on copies, and books each gradient and Hessian product in `work`.

    It is made under the user's `np.errstate`, and used where every error is ignored.
    """

    def __init__(
        self, fun: Any, jac: Any, hessp: Any, args: Any, work: Work, shape: tuple[int, ...]
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun is of type {type(fun).__name__}. Pass a function of x.")
        if not (callable(jac) or jac is True or jac is np.True_):
            raise TypeError(
                f"jac is {jac!r}, but the gradient is needed. Pass a function that returns it, "
                "or jac=True if fun returns (value, gradient)."
            )
        if not (hessp is None or callable(hessp)):
            raise TypeError(
                f"hessp is of type {type(hessp).__name__}. Pass a function hessp(x, v), or None."
            )
        self._fun, self._jac, self._hessp, self._work = fun, jac, hessp, work
        self._shape = shape
        self._args = args if isinstance(args, tuple) else (args,)
        # Trial points may lie outside the domain, where NaN and inf are the expected answer.
        self._errors: Any = {k: v for k, v in np.geterr().items() if v not in ("warn", "ignore")}

    def function(self, bounds: tuple[Floats, Floats]) -> Function:
        """Return the smooth objective."""
        product = None if self._hessp is None else self._product
        return Function(self._evaluate, self._gradient, product, bounds)

    def _call(self, code: Callable[..., Any], x: Floats, *more: Floats) -> Any:
        if not self._errors:
            return code(x.reshape(self._shape).copy(), *more, *self._args)
        with np.errstate(**self._errors):
            return code(x.reshape(self._shape).copy(), *more, *self._args)

    def _evaluate(self, x: Floats) -> tuple[float, Callable[[], Floats]]:
        returned = self._call(self._fun, x)
        if callable(self._jac):
            return _number(returned), lambda: self._gradient(x)
        self._work.products += 1.0
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise TypeError(
                f"jac is True, but fun returned one {type(returned).__name__}. "
                "Return (value, gradient), or pass the gradient's function as jac."
            )
        value = _number(returned[0])
        is_inside = math.isfinite(value)  # outside the domain, any gradient will do
        gradient = (
            _like(self._shape, returned[1], "fun's gradient")
            if is_inside
            else np.full(x.size, np.nan)
        )
        return value, lambda: gradient

    def _gradient(self, x: Floats) -> Floats:
        if not callable(self._jac):
            return self._evaluate(x)[1]()
        self._work.products += 1.0
        return _like(self._shape, self._call(self._jac, x), "jac's gradient")

    def _product(self, x: Floats, v: Floats) -> Floats:
        self._work.products += 1.0
        product = _like(
            self._shape,
            self._call(self._hessp, x, v.reshape(self._shape).copy()),
            "hessp's product",
        )
        return product if np.isfinite(product).all() else np.zeros(x.size)


def _number(returned: Any) -> float:
    if isinstance(returned, float):
        return float(returned)
    if isinstance(returned, tuple):
        raise TypeError("fun returned a tuple. Return one number, or pass jac=True.")
    value = as_real_array(returned, "fun's value")
    if value.size != 1:
        raise ValueError(f"fun's value has shape {value.shape}. Return one number, such as a sum.")
    return float(value.item())


def _like(shape: tuple[int, ...], returned: Any, name: str) -> Floats:
    """Return a flat copy, since the user's code may reuse its buffer."""
    if type(returned) is np.ndarray and returned.dtype == np.float64 and returned.shape == shape:
        return returned.flatten()
    array = np.array(as_real_array(returned, name), dtype=np.float64, ndmin=1)
    if array.shape not in (shape, (math.prod(shape),)):
        raise ValueError(
            f"{name} has shape {array.shape} but x has shape {shape}. "
            "Return one entry for each entry of x."
        )
    return array.ravel()
