"""Arrays that carry their own derivatives, so that an equation is written only once.

This is automatic differentiation in forward mode. A function of numpy's arithmetic that is given
a Jet returns one, with the exact slopes of its result along D real variables.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

#: An array or a Jet.
Values = Any

#: From a result y and its arguments, the partial derivative along each argument.
_PARTIALS: dict[np.ufunc, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda y, a, b: (1, 1),
    np.subtract: lambda y, a, b: (1, -1),
    np.negative: lambda y, a: (-1,),
    np.multiply: lambda y, a, b: (b, a),
    np.divide: lambda y, a, b: (1 / b, -y / b),
    np.power: lambda y, a, exponent: (exponent * a ** (exponent - 1),),
    np.maximum: lambda y, a, b: (a > b, a <= b),
    np.sqrt: lambda y, a: (0.5 / y,),
    np.exp: lambda y, a: (y,),
    np.sin: lambda y, a: (np.cos(a),),
    np.cos: lambda y, a: (-np.sin(a),),
}


class Jet(NDArrayOperatorsMixin):
    """A real or complex ``value`` of any shape, and its ``slopes``, which have an axis D more."""

    def __init__(self, value: np.ndarray, slopes: np.ndarray) -> None:
        self.value, self._slopes = value, slopes

    @classmethod
    def variables(cls, values: np.ndarray) -> Jet:
        """The (..., D) variables themselves."""
        return cls(values, np.eye(values.shape[-1]))

    @property
    def slopes(self) -> np.ndarray:
        return np.broadcast_to(self._slopes, (*self.value.shape, self._slopes.shape[-1]))

    def __getitem__(self, key: tuple[Any, ...]) -> Jet:
        """After an ellipsis, slopes that are alike along the leading axes stay so."""
        slopes, axes = self._slopes, sum(each is not None for each in key[1:])
        if key[0] is not ... or slopes.shape[:-1][-axes:] != self.value.shape[-axes:]:
            slopes = self.slopes
        return Jet(self.value[key], slopes[(*key, slice(None))])

    def __matmul__(self, matrix: np.ndarray) -> Jet:
        return Jet(self.value @ matrix, matrix.T @ self.slopes)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any) -> Any:
        values = [value_of(each) for each in arguments]
        result = ufunc(*values)
        if result.dtype == bool:
            return result
        partials = _PARTIALS[ufunc](result, *values)
        first, *others = (
            np.asarray(partials[k])[..., None] * each._slopes  # noqa: SLF001
            for k, each in enumerate(arguments)
            if isinstance(each, Jet)
        )
        return Jet(result, sum(others, first))


def value_of(x: Values) -> Any:
    return x.value if isinstance(x, Jet) else x


def chained(value: np.ndarray, *terms: tuple[np.ndarray, Values]) -> Values:
    """For a (..., M) function with slopes of its own: each term is ∂value/∂x (..., M, n) and x."""
    slopes = [partial @ x.slopes for partial, x in terms if isinstance(x, Jet)]
    return Jet(value, sum(slopes[1:], slopes[0])) if slopes else value
