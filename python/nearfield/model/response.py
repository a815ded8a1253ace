"""The response of an array to one source, with its Jacobian. Every fit and the bound use it.

    b = phases · gains · C(c) · (direct wave + the floor's image + echoes)

Each factor and each term is a block of model/effects/, and all but the direct wave and C may be
left out. The D real parameters stand in the order of this equation, so the place is always last.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .coupling import CouplingModel, Known
from .effects.block import ParameterBlock, Point
from .effects.coupling import Coupling
from .effects.place import Place
from .jet import Jet, Values

#: The parameters that describe the antennas.
ANTENNAS = "loads", "coupling", "matrix", "common_matrix", "rings", "common_rings", "shifts"


class Response:
    """``blocks`` has one of each kind, and a later one replaces an earlier.

    Unless it is ``lifted`` it leaves out the model's lift, and so fits where a source seems to be.
    """

    def __init__(self, *blocks: ParameterBlock, lifted: bool = False) -> None:
        by_kind = {block.kind: block for block in blocks}
        # A floor acts on the direct wave alone, so it comes before the echoes of its stage.
        ordered = sorted(by_kind.values(), key=lambda block: (-block.stage, block.kind))
        self.blocks = {block.kind: block for block in ordered}
        coupling, place = self.blocks["coupling"], self.blocks["place"]
        assert isinstance(coupling, Coupling) and isinstance(place, Place)
        self.coupling: Coupling = coupling
        self.model: CouplingModel = coupling.model
        self.array, self.region, self.lifted = self.model.array, place.region, lifted
        #: The parameters by name, and where each stands.
        self.parameters = {each.name: each for block in ordered for each in block.parameters}
        self.at, self.size = dict[str, slice](), 0
        for name, each in self.parameters.items():
            self.at[name] = slice(self.size, self.size + np.size(each.mean))
            self.size = self.at[name].stop
        self.place = self.at["place"]
        #: (D,) each, as Parameter has them.
        table = np.hstack([block.table for block in ordered])
        self.mean, self.std, self.step, self.low, self.high = table[:5]
        self.shared, self.linear, self.flat = table[5:8] > 0
        #: The precision of each flat prior, and 0 for the others.
        self.ridge = self.flat / self.std**2
        self.paths = sum(block.paths for block in ordered)
        self.penalty = sum(block.penalty for block in ordered)
        #: The real numbers that its blocks take from each frame's data, and those taken once.
        self.taken = [sum(int(block.degrees[k]) for block in ordered) for k in (0, 1)]
        self._richer: dict[tuple[ParameterBlock, ...], Response] = {}
        #: What tells it from a response with other blocks.
        self.structure = self.model.name, self.model.shared, *self.at, self.size

    def plus(self, *blocks: ParameterBlock) -> Response:
        """With these blocks too. It keeps the result, for as long as it lives itself."""
        if blocks not in self._richer:
            self._richer[blocks] = Response(*self.blocks.values(), *blocks, lifted=self.lifted)
        return self._richer[blocks]

    def __call__(
        self, parameters: np.ndarray, free: Sequence[int] | np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """At (..., D) parameters: b (..., M), and its slopes (..., M, n) along n ``free`` ones."""
        seeds = np.eye(self.size)[:, slice(None) if free is None else np.array(free, int)]
        point, b = self.point(parameters, seeds), None
        for block in reversed(self.blocks.values()):
            b = block.apply(b, point)
        b = b if isinstance(b, Jet) else Jet(np.asarray(b), np.zeros(seeds.shape[-1]))
        return b.value, b.slopes

    def point(self, parameters: np.ndarray, seeds: np.ndarray | None = None) -> Point:
        """The (..., D) parameters by name. Those that move along (D, n) ``seeds`` are Jets."""
        values, parameters = {}, np.ascontiguousarray(parameters, float)
        for name, at in self.at.items():
            own: Values = parameters[..., at]
            is_complex = self.parameters[name].is_complex
            if seeds is not None and seeds[at].any():
                own = Jet(own, seeds[at])
                values[name] = own[..., ::2] + 1j * own[..., 1::2] if is_complex else own
            else:
                values[name] = own.view(complex) if is_complex else own
        return Point(values, self.model, self.model.lift * self.lifted)

    def built(self, parameters: np.ndarray) -> Known:
        """The antennas as these (D,) parameters have them, with no unknown left."""
        point, moved = self.point(parameters), "shifts" in self.at
        array = self.array.as_built(point.points * self.array.wavelength_m) if moved else self.array
        return Known(array, self.coupling.matrix(point)).take_after(self.model)

    def holding_antennas(self, parameters: np.ndarray) -> Response:
        """The same with the ``built`` antennas, and so without the parameters of ANTENNAS."""
        others = (block for kind, block in self.blocks.items() if kind != "shifts")
        return Response(*others, Coupling(self.built(parameters)), lifted=self.lifted)

    def indices(self, *names: str) -> np.ndarray:
        """Of the parameters with these names, as far as it has them."""
        return np.r_[(slice(0), *(self.at[name] for name in names if name in self.at))]

    def inherited(self, other: Response, parameters: np.ndarray) -> np.ndarray:
        """Another response's (..., D) ``parameters``, with what they lack at the prior's mean."""
        result = self.mean + np.zeros((*parameters.shape[:-1], 1))
        for name in self.at.keys() & other.at.keys():
            if name != "coupling" or self.model is other.model:
                own, given = result[..., self.at[name]], parameters[..., other.at[name]]
                own[..., : given.shape[-1]] = given[..., : own.shape[-1]]
        return result

    def degrees(self, sources: int = 1, *, alone: bool = False) -> int:
        """The real residuals that a frame has left, if ``alone`` after the shared unknowns too."""
        own, shared = self.taken
        return 2 * (self.array.elements - sources) - own - shared * alone
