"""The Localizer: settings and covariances in, fixes out. estimator.py does the work."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import (
    NearfieldError,
    Once,
    note,
    one_of,
    positive_number,
    real_number,
    setting,
    warn,
    whole_number,
)
from ..model.array import Array, check_array
from ..model.units import SPEED_OF_LIGHT
from . import arguments
from .estimator import FLAWS, Estimator, Inference, complain
from .fix import Fix, Fixes, Spectrum
from .multiband import Multiband
from .solver import FrameSolution
from .survey import NO_SURVEY

METHODS = ("fast", "search2d", "alternating", "music")

# A second fit is mostly Python, which threads would only make slower by taking turns.
_REFITTING = threading.Lock()


class Reporter:
    """Makes fixes of inferences, and says once each what their numbers do not show."""

    def __init__(self) -> None:
        self._once = Once()

    def __call__(self, found: Inference, sample: int, time: float | None) -> Fix:
        if (more := found.fix.more_sources) and self._once.is_news("more sources"):
            count = len(found.sources)
            cure = "the strongest are kept; set sources to auto to get them all"
            cure = "more elements would tell them apart" if found.fitter.counting else cure
            note(
                f"a frame holds {count + more} sources or late echoes, which is more than the "
                f"{count} reported: {cure}",
                important=True,
            )
        if found.uncalibrated and self._once.is_news("uncalibrated"):
            note(
                "the channels' phases fit far worse than their levels, which echoes would not "
                f"cause: add a {setting('calibration')}, or check the geometry and channel order"
            )
        fix, space = found.report(sample, time), found.fitter.space
        near_m = space.near * space.array.wavelength_m
        for source in fix.sources:
            at_edge = source.status != "weak" and source.range_m < 1.001 * near_m
            if at_edge and space.array.elements > 2 and self._once.is_news("edge"):
                note(
                    f"a source was found at the near edge of the ranges searched, {near_m:.3g} m: "
                    f"if it may be nearer, widen {setting('range_m')}"
                )
        return fix


class Localizer:
    """Finds the angle and range of sources from covariances of one array.

    coupling: "auto" lets each frame choose among "none", "dipole" and "banded:3". Or name one
        of those, "banded:P" or "dipole:LENGTH" (in wavelengths), or give a known matrix, its
        first row, a calibration, or a CouplingModel of your own.
    method: "fast", the paper's "search2d" and "alternating", or "music" for known coupling.
    sources: how many to report at most, the strongest first, or "auto" for all. Others that are
        there are fitted too.
    surroundings: "auto" fits a floor or echoes where the data ask for them. "free" fits neither,
        "echoes" no floor, and "floor" or "floor:HEIGHT" (the array's) a floor alone, always.
    range_m: the (near, far) ends of the search region; by default the array's ``region_m``.
    height_m: off a line, the sources' z if it is known: 0 for level with the array's centre.
    calibration: corrects the channels' gains and phases, and supplies the coupling if it holds
        one and ``coupling`` is "auto". Delays must be taken out before the covariance.
    published: run the method exactly as the paper has it, with no refinement off the grid.
    grid: the steps (degrees, metres) of every method but "fast"; by default 0.1° and 0.1 λ.
    tolerance_deg: the paper's q, at which "alternating" stops.

    One localizer may serve several threads.
    """

    def __init__(
        self,
        array: Array,
        *,
        coupling: Any = "auto",
        method: str = "fast",
        sources: int | str = 1,
        range_m: str | Sequence[float | str] | None = None,
        calibration: Any = None,
        published: bool = False,
        grid: tuple[float, float | str] | None = None,
        tolerance_deg: float = 0.1,
        surroundings: str = "auto",
        height_m: float | str | None = None,
    ) -> None:
        check_array(array)
        method = one_of("method", method, METHODS)
        if not array.is_line and (published or grid or method not in ("fast", "music")):
            raise NearfieldError(
                "search2d, alternating, published and grid come from the paper, and work only for "
                "a line of antennas: on this array use the method fast or music"
            )
        height_m = arguments.height(array, height_m)
        if method == "fast" and (published or grid is not None):
            raise NearfieldError(
                "published and grid belong to the paper's methods: "
                "choose the method search2d, alternating or music"
            )
        if hasattr(coupling, "gains") and calibration is None:
            coupling, calibration = "auto", coupling
        settings: dict[str, Any] = {
            "coupling": coupling,
            "method": method,
            "sources": sources,
            "range_m": range_m,
            "calibration": calibration,
            "published": published,
            "grid": grid,
            "tolerance_deg": tolerance_deg,
            "surroundings": surroundings,
            "height_m": height_m,
        }
        self._estimator, self._report = Estimator(array, settings), Reporter()
        #: A calibration with delays, until the first covariance.
        self._delayed = calibration if getattr(calibration, "has_delays", False) else None

    @property
    def array(self) -> Array:
        return self._estimator.array

    @property
    def range_m(self) -> tuple[float, float]:
        """The near and far ends of the search region."""
        return self._estimator.range_m

    def locate(
        self, covariance: ArrayLike, *, snapshots: float, sample: int = 0, time: float | None = None
    ) -> Fix:
        """The sources in one (M, M) covariance, averaged over ``snapshots`` independent samples.

        Sources that do not stand out of the noise are left out. If none does and ``sources`` is a
        number, the best guess comes back with the status "weak". A covariance with NaN or all
        zeros gives a warning and no sources. ``sample`` and ``time`` only label the fix.
        """
        found = self._estimator.infer(self._corrected(covariance), snapshots)
        return self._report(found, sample, time)

    def locate_many(
        self, covariances: ArrayLike, *, snapshots: ArrayLike, workers: int = 1
    ) -> Fixes:
        """``locate`` for each of (K, M, M) covariances, on ``workers`` threads (-1: all cores)."""
        own, stack = self._estimator, self._corrected(covariances, 3)
        counts = arguments.snapshot_counts(snapshots, len(stack))
        if (threads := whole_number("workers", workers, -1, 1024)) < 1:
            threads = os.cpu_count() or 1
        # Short batches share the work evenly, and let Ctrl-C through.
        size = 512 if own.settings["method"] == "fast" and own.array.elements <= 16 else 16

        def solve(first: int) -> tuple[np.ndarray, ...]:
            batch = slice(first, first + size)
            return own.first.kernel.locate_many(stack[batch], counts[batch], own.careful)

        firsts = range(0, max(len(stack), 1), size)
        if threads == 1:
            batches = list(map(solve, firsts))
        else:
            with ThreadPoolExecutor(threads) as pool:
                batches = list(pool.map(solve, firsts))
        codes, numbers, doubts = map(np.concatenate, zip(*batches, strict=True))
        flaws, models, refits = codes.T
        for flaw in np.unique(flaws[flaws > 0]):
            frames = np.flatnonzero(flaws == flaw)
            complain(flaw, f"covariance {frames[0]} ({frames.size} in all)", strict=True)
        fixes = Fixes.described(numbers, doubts, np.array(own.names)[models])
        every = own.always or own.survey is not NO_SURVEY or not own.first.is_native
        for frame in map(int, np.flatnonzero((refits * own.careful | every) * (flaws == 0))):
            with _REFITTING:
                fixes.put(frame, self._report(own.infer(stack[frame], counts[frame]), 0, None))
        return fixes

    def locate_wideband(
        self,
        covariances: ArrayLike,
        frequencies_hz: ArrayLike,
        *,
        snapshots: ArrayLike,
        speed_m_s: float = SPEED_OF_LIGHT,
        sample: int = 0,
        time: float | None = None,
    ) -> Fix:
        """One fix from (F, M, M) covariances of the same sources: a signal's subbands, or its hops.

        The elements, the search region, a floor and a dipole's length stay as they are in metres.
        Frequencies that hold only noise are left out. For sound, give its ``speed_m_s``.
        """
        own, calibration = self._estimator, self._estimator.settings["calibration"]
        stack = own.corrected(covariances, 3)
        counts = arguments.snapshot_counts(snapshots, len(stack))
        hertz = arguments.frequencies(frequencies_hz, len(stack)) * SPEED_OF_LIGHT
        hertz /= positive_number("speed_m_s", speed_m_s)
        for end in hertz.min(), hertz.max():
            own.array.retuned(end)
            if hasattr(calibration, "check_frequency"):
                calibration.check_frequency(end)
        if getattr(calibration, "has_delays", False) and not calibration.has_aligned:
            stack = stack * calibration.for_array(own.array).undelaying(hertz)
        flaws = own.first.kernel.locate_many(stack, counts, False)[0][:, 0]
        for row in np.flatnonzero(flaws)[:1]:
            complain(flaws[row], f"covariance {row}", strict=True)
        if not (sound := flaws == 0).any():
            return Fix(sample, own.names[0], [], time)
        found = self._multiband.infer(stack[sound], hertz[sound], counts[sound])
        return self._report(found, sample, time)

    def solve(self, covariance: ArrayLike, *, snapshots: float) -> FrameSolution:
        """What lies behind a fix: each model's evidence, the fitted coupling and the precision.

        This is the solver in numpy, which takes milliseconds. It searches as "fast" does, and
        for as many sources as were asked for, in free space.
        """
        matrix, count = self._corrected(covariance), real_number("snapshots", snapshots, 1)
        first = self._estimator.first
        if flaw := first.kernel.locate(matrix, count, None, 0, False, False)[0]:
            raise NearfieldError(f"the covariance {FLAWS[flaw]}")
        return first.solver.solve(matrix, count)

    def stream(self) -> Stream:
        """A locator for successive frames of one stream, which learns its site."""
        return Stream(self, self._estimator, self._corrected, self._report)

    def spectrum(
        self, covariance: ArrayLike, *, coupling: str | None = None, snapshots: float = 1000
    ) -> Spectrum:
        """The spectrum over the search region, for the model that a fix names in ``coupling``.

        By default that is the model that this covariance chooses. Off a line, it is the cut at the
        elevation of the strongest source.
        """
        return self._estimator.spectrum(covariance, coupling=coupling, snapshots=snapshots)

    @property
    def spectrum_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum's angles in degrees and ranges in metres."""
        return self._estimator.spectra.axes

    def retuned(self, frequency: float | str) -> Localizer:
        """The same settings at another frequency. A calibration does not carry over."""
        settings: dict[str, Any] = {**self._estimator.settings, "calibration": None}
        return Localizer(self.array.retuned(frequency), **settings)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Localizer, **self._estimator.settings), (self.array,)

    @cached_property
    def _multiband(self) -> Multiband:
        return Multiband(self._estimator, streaming=False)

    def _corrected(self, covariance: ArrayLike, dimensions: int = 2) -> np.ndarray:
        values = self._estimator.corrected(covariance, dimensions)
        if (delayed := self._delayed) is not None:
            self._delayed = None
            if not delayed.has_aligned:
                warn(
                    "the calibration has delays, which cannot be taken out of a covariance: unless "
                    "the samples are in step, use a Pipeline, or calibration.align ahead of "
                    "covariance"
                )
        return values


class Stream:
    """Locates frame after frame, and learns from them what they have in common.

    That is the coupling model and the dipoles' α, the floor, the receivers' errors, and the misfit
    that none of those explains. It belongs to one thread.
    """

    def __init__(
        self,
        localizer: Localizer,
        estimator: Estimator,
        corrected: Callable[[ArrayLike], np.ndarray],
        report: Reporter,
    ) -> None:
        self.localizer, self.estimator, self.memory = localizer, estimator, estimator.new_memory()
        self._corrected, self._report = corrected, report

    def locate(
        self,
        covariance: ArrayLike,
        *,
        snapshots: float,
        sample: int = 0,
        time: float | None = None,
        bandwidth_hz: float = 0.0,
        faulty: bool = False,
    ) -> Fix:
        """As ``Localizer.locate``, but noise gives no source, and no frame raises an error.

        One signal of up to ``bandwidth_hz`` is not taken for two sources side by side. A frame
        from ``faulty`` channels gets no second fit, teaches nothing, and is marked channel_fault.
        """
        matrix = self._corrected(covariance)
        found = self.estimator.infer(matrix, snapshots, self.memory, bandwidth_hz, faulty)
        return self._report(found, sample, time)
