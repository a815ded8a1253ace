"""The simulated array, as a channel for the user's own signals."""

from __future__ import annotations

from typing import Any

from ...errors import NearfieldError
from ...model.array import Array
from ...model.simulation import Simulator, as_sources
from ..runtime.base import Buffers, setter
from .scene import SceneBlock


class ula_channel(SceneBlock):
    """A stream in for each of ``sources``, and a stream out for each element of ``array``.

    It is ula_source with the inputs in place of the sources' waveforms. A source has its
    ``snr_db`` when its input has a power of 1. ``noise=False`` leaves the receiver noise out.
    """

    def __init__(
        self,
        array: Array,
        sources: Any,
        *,
        coupling: object = "none",
        seed: int = 0,
        noise: bool = True,
        surroundings: str = "free",
    ) -> None:
        simulator = Simulator(
            array, sources, coupling=coupling, seed=seed, noise=noise, surroundings=surroundings
        )
        if not simulator.sources:
            raise NearfieldError("sources must not be empty: give one for each input")
        super().__init__("ula_channel", simulator, inputs=len(simulator.sources))

    @setter
    def set_sources(self, sources: Any) -> None:
        """Replace the sources from the next sample on. Their number is that of the inputs."""
        new = as_sources(sources)
        if len(new) != len(self.sources):
            raise NearfieldError(
                f"there must be {len(self.sources)} sources, one for each input, not {len(new)}"
            )
        super().set_sources(new)

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        count = self._render(outputs, min(len(outputs[0]), *map(len, inputs)), inputs)
        self.consume_each(count)
        return count
