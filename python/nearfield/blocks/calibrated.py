"""What the two blocks that take a calibration share, and the tag from one to the other."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pmt

from ..calibration.parameters import Calibration, remainder
from ..dsp.tone import Tone
from ..errors import NearfieldError, warn
from ..io.calibration_file import load_calibration
from ..model.array import Array
from .runtime.messages import symbol, to_pmt


def loaded(calibration: Any) -> Any:
    """A calibration as it is, a file's name as what the file holds, and "" as None."""
    if calibration is None or hasattr(calibration, "gains"):
        return calibration
    if isinstance(calibration, str) and not calibration:
        return None
    try:
        return load_calibration(calibration)
    except OSError as error:
        raise NearfieldError(
            f"the calibration {calibration}: {error.strerror}; name a file from nearfield calibrate"
        ) from None


def outlives_relock(tag: Any) -> bool:
    """Whether a calibration from before a ``relocked`` tag is still to be used. It is in doubt."""
    if pmt.is_true(tag):
        return False
    warn(
        "the calibration is from before this start of the radio, whose phases may have changed: "
        "check a source at a known place, and if they repeat, say so with --phases-repeat or "
        "phases_repeat=True"
    )
    return True


class Applied(NamedTuple):
    """The ``calibration`` tag: the gains and delays are out of the stream from here on."""

    #: Changes with the calibration.
    serial: int
    coupling: np.ndarray | None
    residual: float
    unevenness: float
    stale: bool
    #: Samples left out so far, which the numbers of later samples must allow for.
    skipped: int
    snapshots_per_sample: float
    #: For a calibration from a tone, the fields of its Tone.
    tone: list[float] | None

    def held_to(self, decimation: float, shift_cycles: float) -> Tone | None:
        """Its tone, behind a filter that moved ``shift_cycles`` to DC and then decimated."""
        if self.tone is None:
            return None
        return Tone((self.tone[0] - shift_cycles) * decimation, self.tone[1] * decimation)

    def to_pmt(self) -> Any:
        values = self._asdict()
        matrix = values.pop("coupling")
        if matrix is None:
            return to_pmt(values)
        vector = pmt.init_c64vector(matrix.size, matrix.ravel().tolist())
        return pmt.dict_add(to_pmt(values), symbol("coupling"), vector)

    @classmethod
    def from_pmt(cls, tag: Any) -> Applied:
        values: dict[str, Any] = {"coupling": None, **pmt.to_python(tag)}
        return cls(**values)

    def remainder(self, array: Array) -> Calibration:
        """The calibration that is left for a localizer."""
        matrix = None if self.coupling is None else np.reshape(self.coupling, (array.elements, -1))
        return remainder(array, matrix, self.residual, self.unevenness)
