"""M streams in, fixes out: the whole Pipeline as one block."""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ..errors import NearfieldError
from ..localize.fix import Fix
from ..localize.localizer import Localizer
from ..model.array import Array
from ..model.units import parse_frequency
from ..stream.continuity import Continuity, Reception
from ..stream.driven import DrivenPipeline
from ..stream.pipeline import Result
from ..stream.walking import Progress
from .runtime.base import setter
from .runtime.calibration_ports import CALIBRATION_PORTS, CalibrationPorts, File
from .runtime.fix_ports import FixPorts
from .runtime.intake import Framed, Intake, Outlet, Tap
from .runtime.messages import PROGRESS, TRUTH


class _Publisher(Outlet):
    """It has an output that it never writes, since a sink is ended before it can see the end."""

    def __init__(self, intake: Intake, *outlets: Any, tracked: bool) -> None:
        super().__init__(intake, [np.uint8])
        self.ports = FixPorts(self, *outlets, tracks=True, tracked=tracked)
        self.on_located: Callable[[Result], object] = lambda found: None

    def _prepare(self) -> None:
        self.ports.open()

    def stop(self) -> bool:
        self._guarded(self._intake.pipeline.correction.end_walk)
        return super().stop()

    def _give(self, ready: deque[tuple[Any, dict[str, Any]]], output: np.ndarray) -> int:
        for _ in range(min(len(ready), 64)):
            found, carried = ready.popleft()
            if TRUTH in carried:
                self.ports.pass_on_truth(carried[TRUTH])
            self.on_located(found)
            self.ports.give(*found)
        self.ports.end_batch()
        return 0


class _Controls(Intake, CalibrationPorts):
    """An intake with the message ports of a calibration."""

    def __init__(self, pipeline: DrivenPipeline, *walk: Any) -> None:
        inputs, rate = pipeline.inputs, pipeline.framer.reception.sample_rate_hz
        super().__init__("pipeline_sink", inputs, Continuity(inputs, rate), _refuse_calibrated)
        self.framer, self.pipeline = pipeline.framer, pipeline
        pipeline.deliver_to(self._queue_result)
        self._register_calibration_ports(*walk)

    def change_to(self, pipeline: DrivenPipeline) -> None:
        """In the stream's thread: end the run, and begin the next in this pipeline."""
        before = self.framer
        before.flush()
        self.framer, self.pipeline = pipeline.framer, pipeline
        pipeline.deliver_to(self._queue_result)
        if self._begun:
            self._begin(before.sample, before.reception._replace(relocked=None))

    def _queue_result(self, found: Result) -> None:
        self.queue(found, found.frame.sample)

    def _begin(self, sample: int, reception: Reception) -> None:
        self.pipeline.follow_rate(reception.sample_rate_hz)
        super()._begin(sample, reception)

    @setter
    def set_calibration(self, calibration: Any) -> None:
        self.requests.append(self.pipeline.calibration_change(calibration))

    @setter
    def measure(self, samples: int | None) -> None:
        count = self.pipeline.correction.measured_samples(samples)
        self.requests.append(functools.partial(self.pipeline.measure, count))

    @setter
    def walk(self, save_to: File, *, overwrite: bool) -> None:
        settings = {"on_progress": self._publish_progress, "background": True}
        self.requests.append(self.pipeline.walk_start(save_to, overwrite, **settings))


def _refuse_calibrated(tag: Any) -> None:
    raise NearfieldError(
        "the streams are calibrated already: give the calibration to pipeline_sink, "
        "in place of apply_calibration"
    )


class pipeline_sink(Framed):
    """Does to a stream for each element of ``array`` what ``nearfield live`` does.

    ``settings`` are those of Pipeline, and the others those of localizer_sink. The ports
    ``fixes``, ``spectrum`` and ``truth`` are that block's too, and ``tracks`` carries the tracks
    if ``track`` is set. The ports ``load``, ``measure``, ``walk`` and ``progress`` are those of
    apply_calibration, as are the settings ``walk``, ``walk_file`` and ``overwrite``.

    Without ``sample_rate_hz``, ``signals`` and ``bandwidth_hz`` take the rate from the rx_rate tag.
    """

    def __init__(
        self,
        array: Array,
        *,
        on_fix: Callable[[Fix], object] | None = None,
        print_fixes: bool = False,
        spectrum_interval_s: float = 0.1,
        walk: bool = False,
        walk_file: File = None,
        overwrite: bool = False,
        **settings: Any,
    ) -> None:
        self.pipeline = DrivenPipeline(array, tagged_rate=True, **settings)
        self.array, self.settings = array, settings
        self.controls = _Controls(self.pipeline, walk, walk_file, overwrite)
        tracked = bool(settings.get("track"))
        self._publisher = _Publisher(
            self.controls, on_fix, print_fixes, spectrum_interval_s, tracked=tracked
        )
        count = self.pipeline.inputs
        inputs = gr.io_signature(count, count, gr.sizeof_gr_complex)
        super().__init__("pipeline_sink", inputs, gr.io_signature(0, 0, 0))
        self._assemble(self.controls, self._publisher)
        self.connect(self._publisher, blocks.null_sink(1))
        for port in self._publisher.ports.ports:
            self.message_port_register_hier_out(port)
            self.msg_connect(self._publisher, port, self, port)
        self.message_port_register_hier_out(PROGRESS)
        self.msg_connect(self.controls, PROGRESS, self, PROGRESS)
        for port in CALIBRATION_PORTS:
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, self.controls, port)

    @property
    def localizer(self) -> Localizer:
        """The one now in use, with its array and search region."""
        return self.pipeline.localizer

    @property
    def calibration(self) -> Any:
        """The one in use, which may be saved."""
        return self.pipeline.calibration

    @property
    def truth(self) -> dict[str, Any] | None:
        return self._publisher.ports.truth

    @property
    def counts(self) -> dict[str, int]:
        """Those of covariance_accumulator and of localizer_sink, and ``dropped_signals``."""
        dropped = {"dropped_signals": self.pipeline.dropped_signals}
        return self._stream_counts() | self._publisher.ports.counts | dropped

    @setter
    def set_calibration(self, calibration: Any) -> None:
        """Use another from the next sample on. It must be for the present tuning."""
        self.controls.requests.append(self.pipeline.calibration_change(calibration))

    def measure(self, samples: int | None = None) -> None:
        """Calibrate the receivers from the next samples, which must be a splitter's signal."""
        self.controls.measure(samples)

    def walk(self, save_to: File = None, *, overwrite: bool = False) -> None:
        """Calibrate from one source that is now carried around, while the stream goes on."""
        self.controls.walk(save_to, overwrite=overwrite)

    @property
    def progress(self) -> Progress | None:
        """That of the latest walk."""
        return self.pipeline.progress

    @setter
    def set_localizer(self, **changes: Any) -> None:
        """Change any of Localizer's settings but the calibration."""
        if "calibration" in changes:
            raise NearfieldError("a calibration applies to the samples: use set_calibration")
        self.pipeline.locating.configure(changes)
        self.settings |= changes

    def reconfigure(self, array: Array | None = None, **changes: Any) -> None:
        """Change any of Pipeline's settings from the next sample on, or raise and change none.

        The calibration stays, unless there is a new ``array``, which must be at the tuner's
        frequency. Tracks, and what was learnt of the surroundings, start afresh.
        """
        settings = self.settings | changes | ({"calibration": None} if array else {})
        if rate_hz := self.controls.framer.reception.sample_rate_hz:
            settings["sample_rate_hz"] = rate_hz
        new = DrivenPipeline(array or self.array, tagged_rate=True, **settings)
        if new.inputs != self.pipeline.inputs:
            raise NearfieldError(f"the block has {self.pipeline.inputs} inputs: keep to those")
        if not array:
            new.share_correction(self.pipeline)
        self.pipeline, self.array, self.settings = new, array or self.array, settings
        self.controls.requests.append(functools.partial(self.controls.change_to, new))
        self.controls.settle()

    @setter
    def set_names(self, names: Any) -> None:
        self.pipeline.set_names(names)
        self.settings["names"] = names

    @setter
    def set_squelch_db(self, squelch_db: float | None) -> None:
        self.pipeline.set_squelch_db(squelch_db)
        self.settings["squelch_db"] = squelch_db

    @setter
    def set_frequency(self, frequency: float | str) -> None:
        """Say that a radio that does not tag its frequency was retuned."""
        if self.pipeline.correction.retune(hertz := parse_frequency(frequency)):
            self.controls.requests.append(functools.partial(self.pipeline.retuned, hertz))

    def observe(self, taps: list[Tap], on_located: Callable[[Result], object]) -> None:
        """Show the samples and the results to others, before it starts."""
        self.controls.taps, self._publisher.on_located = taps, on_located

    def end_stream(self) -> None:
        """End the stream here, and give its last fixes."""
        self.controls.finishing = True
