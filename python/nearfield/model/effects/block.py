"""A parameter block: one physical effect, with its unknowns, their priors, and its equation."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..coupling import CouplingModel
from ..jet import Values, value_of

#: The longest step of a fit in a coefficient: about as far as a normalised response is linear.
COEFFICIENT_STEP = 0.5
#: Nats against an effect before any data, and again wherever it leaves a clear misfit.
PENALTY = 1.5


class Parameter(NamedTuple):
    """Real unknowns with Gaussian priors. Each field has a value for each, or one for all."""

    name: str
    mean: ArrayLike
    std: ArrayLike
    #: The longest step of a fit, and its bounds.
    step: ArrayLike = COEFFICIENT_STEP
    low: ArrayLike = -math.inf
    high: ArrayLike = math.inf
    #: Whether it is the same in all frames, and not each frame's own.
    shared: bool = False
    #: Whether the response is about linear in it, so that a fit may move it first.
    linear: bool = True
    #: A flat prior pulls nowhere, and only limits the variance to its own.
    flat: bool = False
    #: Whether ``std`` is only a first guess, which several frames may correct.
    learnt: bool = False
    #: Whether the unknowns are the real and imaginary parts of complex ones, in turn.
    is_complex: bool = False

    @classmethod
    def complex(cls, name: str, mean: ArrayLike, rms: ArrayLike, **more: Any) -> Parameter:
        """Complex unknowns, for which E|z - mean|² = rms²."""
        means = np.array(mean, complex, ndmin=1)
        std = np.broadcast_to(rms, means.shape).repeat(2) / math.sqrt(2)
        return cls(name, means.view(float), std, is_complex=True, **more)

    def table(self) -> np.ndarray:
        """(fields, unknowns): every field but the name."""
        return np.array(np.broadcast_arrays(np.atleast_1d(self.mean), *self[2:]), float)


class Named(Protocol):
    """Parameters' values by name."""

    def __getitem__(self, name: str, /) -> Values: ...


class Point:
    """The parameters' values by name, each (..., n), and the source that they describe.

    ``direction`` (..., 3) and ``v`` (..., 1) are where it seems to be, with the model's ``lift``.
    """

    def __init__(self, values: dict[str, Values], model: CouplingModel, lift: float) -> None:
        self._values, self.model, self.array = values, model, model.array
        v = values["place"][..., -1:]
        self._scale = 1 / np.sqrt(1 + 2 * lift * v**2) if lift else None
        self.v = v * self._scale if lift else v

    def __getitem__(self, name: str) -> Values:
        return self._values[name]

    @cached_property
    def direction(self) -> Values:
        direction = self.array.coordinates.direction(self["place"][..., :-1])
        return direction if self._scale is None else direction * self._scale

    @cached_property
    def points(self) -> Values:
        """The antennas' places in wavelengths: (A, 3), or with their shifts (..., A, 3)."""
        if (shifts := self._values.get("shifts")) is None:
            return self.array.points
        index = np.arange(value_of(shifts).shape[-1]).reshape(self.array.antennas, -1)
        return self.array.points + shifts[..., index] @ np.eye(3)[: index.shape[1]]

    def as_numbers(self) -> Point:
        """A single point, with plain numbers for its arrays of one. They are far quicker."""
        values = {name: x.item() if x.size == 1 else x for name, x in self._values.items()}
        own = Point(values, self.model, 0)
        own.v, own._scale = self.v.item(), self._scale
        return own


class Path(NamedTuple):
    """The place from which a further path seems to come, and its size over the direct one's."""

    kind: str
    place: np.ndarray
    size: float


class ParameterBlock(ABC):
    """A subclass gives ``kind``, ``stage``, ``parameters`` and ``apply``. It needs no slopes."""

    #: A response has at most one block of each kind.
    kind: str
    #: Blocks act in this order: 0 for the source, 1 for further paths, 2 for the antennas, and
    #: higher numbers for what follows them.
    stage: int
    parameters: Sequence[Parameter]
    #: Nats against it before any data, and in addition where it leaves a clear misfit. Free
    #: unknowns soak up any misfit, so they are believed only if they leave none.
    penalty = misfit_penalty = PENALTY
    #: The paths that it adds to the direct one.
    paths = 0

    @abstractmethod
    def apply(self, waves: Values, point: Point) -> Values:
        """What becomes of the (..., antennas) or (..., channels) ``waves`` of earlier stages."""

    @cached_property
    def degrees(self) -> tuple[int, int]:
        """The real numbers that it takes from each frame's data, and those that it takes once."""
        own = sum(np.size(each.mean) for each in self.parameters if not each.shared)
        return own, sum(np.size(each.mean) for each in self.parameters) - own

    @cached_property
    def table(self) -> np.ndarray:
        return np.hstack([each.table() for each in self.parameters])

    def trials(self, fit: Named) -> dict[str, np.ndarray]:
        """By name, the (H, n) values from which to start, if the cost has many minima in them.

        ``fit`` has the values of a fit without this block.
        """
        return {}

    def traced(self, point: Point) -> list[Path]:
        """Its ``paths``, at a single point."""
        return []
