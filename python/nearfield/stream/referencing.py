"""Calibrates a running stream from references that are taken one by one, as its user asks."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..calibration.measurement import NO_DELAYS
from ..calibration.next_place import next_place
from ..calibration.parameters import Calibration
from ..calibration.references import from_references
from ..calibration.source_response import SILENT
from ..calibration.standing import Place, Reference, began_at, has_heard, keep_to_yours, standing
from ..dsp import activity
from ..errors import NearfieldError, note, warn
from ..fit.observations import Observations
from ..io import atomic
from ..io.calibration_file import save_calibration
from ..io.responses_file import write_responses
from ..model.array import Array
from .calibrating import Calibrating, Plan, Progress
from .driven import DrivenPipeline
from .selection import Selection

#: By the stream's time: how long a take listens once it has a signal, and waits for one. It says
#: that it is waiting after the last of these.
LISTEN_S, WAIT_S, _HINT_S = 0.5, 30.0, 2.0
#: For a stream that does not tell its own.
_ASSUMED_RATE_HZ = 1e6
#: Samples with this many times the least power so far may hold a burst, so they are not skipped.
_BURST = 1.5


def table_beside(path: Path) -> Path:
    """Where the references of the calibration ``path`` are kept."""
    return path.parent / f"{path.stem}.references.csv"


@dataclass
class _Take:
    number: int
    place: Place
    waited_s: float = 0.0
    #: Since the signal came, or None until then.
    heard_s: float | None = None
    least_power: float = math.inf
    #: Whether the user has been told that there is no signal, and that the source has not moved.
    told_silent: bool = False
    told_unmoved: bool = False


class Referencing(Calibrating):
    """References for the stream of ``pipeline``, of the signal that ``selection`` names.

    Call ``start`` in the stream's own thread. Any thread may then ``take``, ``skip``, ``drop`` and
    ``finish``, which return at once or raise the reason why not. ``on_progress`` hears what comes
    of them. After each change the ``references`` are saved beside ``save_to`` and fitted in another
    thread, and any calibration that they give is saved too.
    """

    def __init__(
        self,
        pipeline: DrivenPipeline,
        save_to: Path,
        *,
        overwrite: bool = False,
        selection: Selection | None = None,
        on_progress: Callable[[Progress], object] | None = None,
    ) -> None:
        self._path, self.table = save_to, table_beside(save_to)
        for path in (self._path, self.table):
            atomic.check_writable(path, overwrite=overwrite)
        plan = Plan(
            pipeline.wiring.channels,
            overwrite=overwrite,
            on_progress=on_progress,
            background=True,
            coupling=pipeline.locating.coupling,
            selection=selection or Selection(),
            follow_geometry=pipeline.locating.follows_geometry,
        )
        super().__init__(plan, pipeline.correction.array, pipeline.framer.reception)
        self._pipeline, self.progress = pipeline, Progress("ready", 0, "")
        #: By their numbers, which do not change when one is dropped.
        self.references: dict[int, Reference] = {}
        #: Whether ``save_to`` holds the calibration that they give.
        self.saved = False
        self._written: set[Path] = set()
        self._skipped: list[Place] = []
        self._take: _Take | None = None
        self._fit: Future[Calibration] | None = None
        self._fitted: Calibration | None = None
        self._refusal = "no reference has been taken"
        self._start_gathering()
        self._known = self._receivers()

    def start(self) -> None:
        self._pipeline.framer.flush()
        self._pipeline.correction.start(self)

    @property
    def array(self) -> Array:
        """At the signal's frequency."""
        return self._signal_array

    @property
    def offer(self) -> Place | None:
        """The next best place."""
        with self._lock:
            taken = [each.place for each in self.references.values()]
            return next_place(self.array, taken, avoiding=self._skipped)

    @property
    def is_fitting(self) -> bool:
        return bool((fit := self._fit) and not fit.done())

    def take(self, place: Place | None = None, *, replacing: int | None = None) -> None:
        """Listen for the source at ``place``, or else at the offer. It ends any take before it.

        The reference that it is ``replacing`` gives the place if none is named, and stays until
        the new one is taken.
        """
        with self._lock:
            self._check(replacing)
            place = place or (self.references[replacing].place if replacing else self.offer)
            if not place:
                raise NearfieldError("there is no place left to offer: name one")
            self.array.place(*place)
            self._take = take = _Take(replacing or max(self.references, default=0) + 1, place)
            self._listen(take)
            self._say(f"listening for reference {take.number} at {place}")

    def skip(self) -> None:
        """Offer no place in the direction of the present offer."""
        with self._lock:
            self._check(None)
            self._skipped += filter(None, [self.offer])
            self._take = None
            self._say("that direction is left out")

    def drop(self, number: int | None = None) -> None:
        """Forget this reference, or all of them."""
        with self._lock:
            self._check(number)
            self.references = {n: r for n, r in self.references.items() if number not in (n, None)}
            self._changed(f"reference {number} is dropped" if number else "all are dropped")

    def finish(self) -> None:
        """Have the stream use the calibration that the references give."""
        with self._lock:
            self._check(None)
            self._poll()
            if not self._fitted:
                cause = "the fit is not over: wait for it" if self._fit else self._refusal
                raise NearfieldError(f"there is no calibration yet, since {cause}")
            self.result = self._fitted
            for fault in self._fitted.faults:
                note(fault, important=True)
            self._say(self._verdict(self._fitted), "done")

    def feed(self, samples: np.ndarray) -> None:
        with self._lock:
            self._poll()
            if not (take := self._take) or self.over:
                return
            seconds = samples.shape[1] / (self._reception.sample_rate_hz or _ASSUMED_RATE_HZ)
            take.waited_s += seconds
            if self._reception.in_step:
                self._gather(samples, urgent=self._may_hold_burst(take, samples))
            if take.heard_s is None:
                self._await_signal(take)
            else:
                take.heard_s += seconds
                if take.heard_s >= LISTEN_S:
                    self._close(take)

    def conclude(self) -> None:
        with self._lock:
            if self.over:
                return
            if self._take and self._take.heard_s is not None:
                self._close(self._take)
            self._take = None
            if self._fit:
                self._judge()
            if self._fitted:
                self.finish()
            else:
                self._fail(self._refusal)

    def _check(self, number: int | None) -> None:
        if self.over:
            raise NearfieldError("references are no longer being taken: start again")
        if number is not None and number not in self.references:
            listed = ", ".join(map(str, self.references))
            cure = f"name one of {listed}" if listed else "take one first"
            raise NearfieldError(f"there is no reference {number}: {cure}")

    def _phases_changed(self) -> None:
        if self.references:
            self._fail(
                "the receivers were retuned or have restarted, which changes their phases: "
                "start again"
            )
        elif self._take:
            self._listen(self._take)

    def _others(self, take: _Take) -> dict[int, Reference]:
        return {n: each for n, each in self.references.items() if n != take.number}

    def _listen(self, take: _Take) -> None:
        """A delay turns the phases, so all the references must have the same ones taken out."""
        take.heard_s, take.least_power = None, math.inf
        self._start_gathering(self._known.delays_or_zeros if self._others(take) else None)

    def _may_hold_burst(self, take: _Take, samples: np.ndarray) -> bool:
        def cells(size: int) -> list[np.ndarray]:
            return np.array_split(samples, math.ceil(samples.shape[1] / size), axis=1)

        power = activity.powers(cells, self._band)
        take.least_power = min(take.least_power, np.median(power))
        return bool(power.max() > _BURST * take.least_power)

    def _await_signal(self, take: _Take) -> None:
        if has_heard(self._gatherer):
            take.heard_s = 0.0
        elif take.waited_s > WAIT_S:
            self._refuse(take, f"{WAIT_S:g} s of the stream {SILENT}")
        elif take.waited_s > _HINT_S and not take.told_silent:
            take.told_silent = True
            self._say(f"no signal yet: press the transmitter's button at {take.place}")

    def _await_move(self, take: _Take, number: int) -> None:
        text = (
            f"the signal comes from the place of reference {number}: move the source to "
            f"{take.place}. If that signal is another transmitter's, {keep_to_yours()}"
        )
        if take.waited_s > WAIT_S:
            self._refuse(take, text)
            return
        if not take.told_unmoved:
            self._say(text)
        take.told_silent = take.told_unmoved = True
        self._listen(take)

    def _close(self, take: _Take) -> None:
        self._gatherer.flush()
        others = self._others(take)
        for number, other in others.items():
            if began_at(self._gatherer, other, take.place, self.array):
                self._await_move(take, number)
                return
        try:
            new = standing(self._gatherer, take.place)
        except NearfieldError as error:
            self._refuse(take, str(error))
            return
        if not others:
            self._known = self._receivers()
            if self._known.tone_cycles_per_sample is not None:
                warn(NO_DELAYS)
        self.references = {**self.references, take.number: new}
        self._changed(f"reference {take.number} is taken at {take.place}")

    def _refuse(self, take: _Take, cause: str) -> None:
        self._take = None
        self._say(f"reference {take.number} is not taken, since {cause}")

    def _changed(self, text: str) -> None:
        """A fit that is under way is for other references, so its result is not used."""
        if self._fit:
            self._fit.cancel()
        self._take, self._fit, self._fitted, self.saved = None, None, None, False
        self._refusal, rows = "no reference has been taken", self.references.values()
        count = self._array.elements
        self._save(
            self.table, lambda force: write_responses(self.table, rows, count, overwrite=force)
        )
        if rows:
            array, names = self.array, [f"reference {number}" for number in self.references]
            seen = Observations.joined(
                [Observations.of(r.response, r.noise, array.place(*r.place)) for r in rows]
            )
            arguments = self._known, array, names, seen, self._plan.coupling
            self._fit = self._worker.submit(from_references, *arguments)
        self._say(text)

    def _poll(self) -> None:
        if self._fit and self._fit.done() and not self.over:
            self._judge()

    def _judge(self) -> None:
        assert self._fit
        fit, self._fit = self._fit, None
        try:
            self._fitted = fitted = replace(fit.result(), array=self._array)
        except NearfieldError as error:
            self._refusal = str(error)
            self._say(f"these give no calibration, since {error}")
            return
        self.saved = self._save(
            self._path, lambda force: save_calibration(fitted, self._path, overwrite=force)
        )
        self._say(self._verdict(fitted))

    def _save(self, path: Path, write: Callable[[bool], None]) -> bool:
        """``write`` is told whether it may replace a file: one that it wrote itself, it may."""
        try:
            write(self._plan.overwrite or path in self._written)
        except (NearfieldError, OSError) as error:
            warn(f"{path} could not be saved, and is tried again at the next change: {error}")
            return False
        self._written.add(path)
        return True

    def _doubt(self) -> tuple[float, float]:
        if not (survey := self._fitted and self._fitted.survey):
            return math.nan, math.nan
        middle_m = math.sqrt(math.prod(self.array.outer_region_m))
        return survey.turn_std_deg, survey.shift_std_per_m * middle_m

    def _verdict(self, fitted: Calibration) -> str:
        turn, share = self._doubt()
        sure = f"good to {turn:.2f}° and {100 * share:.1f} % of the range, with "
        saved = f"; saved as {self._path}" * self.saved
        return f"{sure * bool(fitted.survey)}a residual of {100 * fitted.residual:.2f} %{saved}"

    def _fail(self, cause: str) -> None:
        kept = " and ".join(map(str, sorted(self._written)))
        self._say(cause + f". What was taken is kept in {kept}" * bool(kept), "failed")

    def _say(self, text: str, state: str | None = None) -> None:
        state = state or ("listening" if self._take else "fitting" if self._fit else "ready")
        self._tell(Progress(state, len(self.references), text, *self._doubt()))
