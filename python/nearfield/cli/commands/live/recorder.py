"""What ``nearfield live`` does with the radio's raw samples: records them, and looks for faults."""

from __future__ import annotations

import contextlib
import sys
import threading
from collections import deque
from pathlib import Path

import numpy as np

from ....blocks.front_end import Run, Shortfall
from ....dsp.alignment import Aligner
from ....errors import NearfieldError, warn
from ....health.diagnosis import Monitor
from ....health.faults import Fault
from ....io.recordings.sigmf.writing import SigmfWriter
from ....model.array import Array
from ...advice import TuningCheck
from ...correction import cure
from ...flags.receivers import RELOCKED_KEY, Wiring
from ...flags.selection import Selection

# More than can be on their way to the sink. Squelched runs are never asked about, and so pile up.
_REMEMBERED_RUNS = 1 << 14


class Recorder:
    """Writes every channel as the radio gave it. The files appear with the first samples."""

    def __init__(
        self, path: Path, array: Array, chosen: Selection, *, overwrite: bool, follow_geometry: bool
    ) -> None:
        self._follow_geometry = follow_geometry
        self._path, self._array, self._chosen, self._overwrite = path, array, chosen, overwrite
        self._writer: SigmfWriter | None = None

    def begin(self, run: Run) -> None:
        if self._writer is not None:
            self._writer.start_segment(
                frequency_hz=run.frequency_hz,
                time=run.time,
                lost=run.lost,
                overdriven=run.overdriven,
            )
            return
        array = self._array
        if self._follow_geometry and run.positions_m is not None:
            with contextlib.suppress(NearfieldError):  # The sink says so.
                array = array._placed(run.positions_m)
        self._writer = SigmfWriter(
            self._path,
            self._array.elements,
            sample_rate_hz=run.sample_rate_hz,
            frequency_hz=run.frequency_hz,
            positions_m=array.positions_m,
            overdriven=run.overdriven,
            time=run.time,
            fields=self._chosen.global_fields() | ({RELOCKED_KEY: True} if run.relocked else {}),
            overwrite=self._overwrite,
        )

    def take(self, samples: np.ndarray) -> None:
        assert self._writer is not None
        before = self._writer.length
        try:
            self._writer.write(samples)
        except OSError as error:
            raise Shortfall(
                f"{error.filename}: {error.strerror}; the recording ends after "
                f"{self._writer.length} samples: make room, or record elsewhere",
                self._writer.length - before,
            ) from None

    def close(self, length: int = sys.maxsize) -> None:
        """Keep at most ``length`` samples."""
        if self._writer is not None:
            with self._writer:
                self._writer.truncate(length)


class Watch:
    """Diagnoses the channels as ``nearfield locate`` does, and tells which frames that spoils.

    ``span`` is the length of a whole frame in the radio's samples.
    """

    def __init__(self, wiring: Wiring, span: int, tuning: TuningCheck, *, keeps_dc: bool) -> None:
        self._wiring, self._span, self._keeps_dc = wiring, span, keeps_dc
        self._tuning = tuning
        delays = wiring.calibration.delays_samples if wiring.calibration else None
        self._aligner = Aligner(np.zeros(len(wiring.channels)) if delays is None else delays)
        self._runs: deque[tuple[Run, Monitor]] = deque(maxlen=_REMEMBERED_RUNS)
        self._lock = threading.Lock()  # The sink asks from its own thread.

    def begin(self, run: Run) -> None:
        with self._lock:
            same = self._runs and self._runs[-1][0].frequency_hz == run.frequency_hz
            monitor = self._runs[-1][1] if same else self._new_monitor()
            monitor.begin(run.start)
            self._runs.append((run, monitor))
        self._aligner.restart()

    def take(self, samples: np.ndarray) -> None:
        channels = self._wiring.channels
        picked = samples if channels == list(range(len(samples))) else samples[channels]
        shifted = self._aligner.shift(picked)
        with self._lock:
            run, monitor = self._runs[-1]
            monitor.take(shifted)
        self._tuning.take(shifted, run.frequency_hz)

    def spoiled(self, sample: int) -> bool:
        """Of the frame that starts here. Ask in the order of the frames."""
        with self._lock:
            stop = self._end(sample) - self._aligner.span + self._aligner.lead
            return self._runs[0][1].spoiled(sample, stop)

    def samples_for(self, sample: int) -> int:
        """How many of the radio's samples it takes to finish the frame that starts here."""
        with self._lock:
            return self._end(sample)

    def _end(self, sample: int) -> int:
        runs = self._runs
        while len(runs) > 1 and runs[1][0].start <= sample:
            runs.popleft()
        end = sample + self._span + self._aligner.span - self._aligner.lead
        return min(end, runs[1][0].start) if len(runs) > 1 else end

    def _new_monitor(self) -> Monitor:
        return Monitor(
            len(self._wiring.channels),
            sys.maxsize,
            delays=self._aligner.fractions,
            places=self._wiring.array.positions_m,
            channels=self._wiring.channels,
            keeps_dc=self._keeps_dc,
            on_fault=_tell,
        )


def _tell(fault: Fault) -> None:
    late = "restart the receivers, or add a --calibration made since they started"
    warn(
        f"channel {fault.channel} {fault.finding}: "
        f"{late if fault.kind == 'out_of_step' else cure(fault)}"
    )
