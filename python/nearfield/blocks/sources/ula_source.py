"""The simulated array, as a source."""

from __future__ import annotations

from typing import Any

from ...errors import positive_number, whole_number
from ...model.array import Array
from ...model.simulation import Simulator
from ..runtime.base import DONE, Buffers
from ..runtime.messages import radio_tags, tag_outputs
from .pacing import Pacer
from .scene import SceneBlock


class ula_source(SceneBlock):
    """One complex stream per element of ``array``: what it receives from ``sources``.

    ``sources``, ``coupling``, ``surroundings`` and ``seed`` are those of Simulator, and so are the
    samples. The stream ends after ``length`` samples, if that is given. With ``sample_rate_hz`` it
    carries a time that starts at 0, and ``throttle`` keeps it to that rate.

    ``move``, the message port of that name, ``set_sources`` and ``set_coupling`` change the scene
    while it runs. A ``truth`` tag marks the first sample and each change of the sources.
    """

    def __init__(
        self,
        array: Array,
        sources: Any,
        *,
        coupling: object = "none",
        seed: int = 0,
        length: int | None = None,
        sample_rate_hz: float | None = None,
        throttle: bool = False,
        surroundings: str = "free",
    ) -> None:
        simulator = Simulator(
            array, sources, coupling=coupling, seed=seed, surroundings=surroundings
        )
        rate = None if sample_rate_hz is None else positive_number("sample_rate_hz", sample_rate_hz)
        self._length = None if length is None else whole_number("length", length)
        self._pacer = Pacer(rate) if throttle else None
        self._rate, self._frequency_hz = rate, array.frequency_hz
        super().__init__("ula_source", simulator, inputs=0)

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        count = len(outputs[0])
        if self._length is not None:
            count = min(count, self._length - self._sample)
            if count == 0:
                return DONE
        if self.nitems_written(0) == 0:  # Also after a restart.
            time = self._rate and self._sample / self._rate
            tag_outputs(self, len(outputs), radio_tags(time, self._rate, self._frequency_hz))
        return self._render(outputs, self._pacer.admit(count) if self._pacer else count, None)
