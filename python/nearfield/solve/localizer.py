"""The Localizer: settings in, fixes out. The work is in solver.py, and quickly in the kernels."""

from __future__ import annotations

import dataclasses
import math
import os
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import kernels
from ..errors import NearfieldError, note, one_of, positive_number, real_number, warn, whole_number
from ..model import shapes
from ..model.array import Array, check_array
from ..model.response import Response
from ..model.surroundings import parse_surroundings
from ..model.units import SPEED_OF_LIGHT
from . import arguments, grids, hypotheses, search, tuning
from .fix import Estimate, Fix, Fixes, Spectrum
from .review import Look, Review, estimates
from .solver import Solution, Solver
from .surveyed import NO_SURVEY, Survey
from .tunings import Tunings

METHODS = ("fast", "search2d", "alternating", "music")

#: By the solver's flaw codes.
_FLAWS = (
    "",
    "holds NaN or infinity: check the receiver and the blocks before this one",
    "is all zeros: check that the receiver delivers samples",
    "is not a covariance (Hermitian, and positive): pass R = Y @ Y.conj().T / L",
)
_NOT_COVARIANCE = 3
#: The solver's numbers for a source, in its order.
_NUMBERS = [field.name for field in dataclasses.fields(Estimate) if field.name != "status"]
_SPECTRUM_ROWS = 64
# A closer look is mostly Python, which threads would only make slower by taking turns.
_REVIEWING = threading.Lock()
_ALL_SOURCES = "the strongest are kept, and sources auto gives every one"


class Localizer:
    """Finds the angle and range of sources from covariances of one array.

    coupling: "auto" lets each frame choose among "none", "dipole" and "banded:3". Or name one
        of those, "banded:P" or "dipole:LENGTH" (in wavelengths), or give a known matrix, its
        first row, or a calibration.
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
                "search2d, alternating, published and grid are the paper's, for a line: on this "
                "array use the method fast or music"
            )
        height_m = arguments.height(array, height_m)
        if method == "fast" and (published or grid is not None):
            raise NearfieldError(
                "published and grid belong to the paper's methods: "
                "choose the method search2d, alternating or music"
            )
        if hasattr(coupling, "gains") and calibration is None:
            coupling, calibration = "auto", coupling
        self._settings: dict[str, Any] = {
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
        self._array = array
        self._shape = (array.elements, array.elements)
        self._range_m = arguments.region(array, range_m)
        self._correction = None
        #: A calibration with delays, until the first covariance.
        self._delayed = calibration if getattr(calibration, "has_delays", False) else None
        if calibration is not None:
            self._correction, coupling = arguments.calibrated(array, calibration, coupling)

        fewest = hypotheses.fewest_sources(sources)
        seen = array.looking_down() if height_m and height_m < 0 else array
        models = hypotheses.candidate_models(seen, coupling, method, published, fewest)
        self._survey: Survey = getattr(calibration, "survey", None) or NO_SURVEY
        if calibration is not None:
            arguments.allow_for(calibration, bool(self._survey.misfit), models)
        self._names = [model.name for model in models]
        self._most = hypotheses.most_sources(sources, models[0])
        around = parse_surroundings(surroundings, array.wavelength_m)
        #: With its height in metres, which holds at any frequency.
        self._surroundings = around.kind + f":{around.height_m}m" * bool(around.height_m)
        hypotheses.check_surroundings(around, models[0], fewest, bool(published))
        near, far = (end / array.wavelength_m for end in self._range_m)
        size, height = (
            array.aperture_m / array.wavelength_m,
            height_m and height_m / array.wavelength_m,
        )
        self._space = space = grids.Space(size, near, far, models, height)
        if method == "fast" or not array.is_line:
            table = space.search_grid()
        else:
            axes = space.fine(arguments.steps(array, grid), published)
            table = space.tabulate(*axes, 0.0 if published else tuning.FINE_RIDGE, bool(published))
        self._lobes, self._counting = arguments.lobes(array), hypotheses.is_auto(sources)
        self._unevenness = getattr(calibration, "unevenness", 1.0)
        self._solver = kernels.Solver(
            table,
            alternating=method == "alternating",
            tolerance_deg=positive_number("tolerance_deg", tolerance_deg),
            starts=int(tuning.STARTS) * self._lobes,
            cell=(1.0, *space.cell)[-3:],
            region=space.region,
            wavelength_m=array.wavelength_m,
            most_sources=self._most,
            counting=self._counting,
            unevenness=self._unevenness,
        )
        self._review = Review(
            self._solver, space, around, self._most, self._counting, self._unevenness, self._survey
        )
        #: Whether frames in doubt get a closer look, and whether all do.
        self._careful = not published and array.elements > 2
        self._always = self._review.always and self._careful
        self._spectra: tuple[float, kernels.Grid] | None = None
        #: What has been said. Its copies for other tunings share this.
        self._told: set[str] = set()

    @property
    def array(self) -> Array:
        return self._array

    @property
    def range_m(self) -> tuple[float, float]:
        """The near and far ends of the search region."""
        return self._range_m

    def locate(
        self, covariance: ArrayLike, *, snapshots: float, sample: int = 0, time: float | None = None
    ) -> Fix:
        """The sources in one (M, M) covariance, averaged over ``snapshots`` independent samples.

        Sources that do not stand out of the noise are left out. If none does and ``sources`` is a
        number, the best guess comes back with the status "weak". A covariance with NaN or all
        zeros gives a warning and no sources. ``sample`` and ``time`` only label the fix.
        """
        fix = self._fix(self._corrected(covariance, 2), snapshots, None)
        fix.sample, fix.time = sample, time
        return fix

    def locate_many(
        self, covariances: ArrayLike, *, snapshots: ArrayLike, workers: int = 1
    ) -> Fixes:
        """``locate`` for each of (K, M, M) covariances, on ``workers`` threads (-1: all cores)."""
        stack = self._corrected(covariances, 3)
        counts = arguments.snapshot_counts(snapshots, len(stack))
        if (threads := whole_number("workers", workers, -1, 1024)) < 1:
            threads = os.cpu_count() or 1
        # Short batches share the work evenly, and let Ctrl-C through.
        size = 512 if self._settings["method"] == "fast" and self._shape[0] <= 16 else 16

        def solve(first: int) -> tuple[np.ndarray, ...]:
            batch = slice(first, first + size)
            return self._solver.locate_many(stack[batch], counts[batch], self._careful)

        firsts = range(0, max(len(stack), 1), size)
        if threads == 1:
            batches = list(map(solve, firsts))
        else:
            with ThreadPoolExecutor(threads) as pool:
                batches = list(pool.map(solve, firsts))
        flaws, models, numbers, statuses, doubts = map(np.concatenate, zip(*batches, strict=True))
        for flaw in np.unique(flaws[flaws > 0]):
            frames = np.flatnonzero(flaws == flaw)
            _complain(flaw, f"covariance {frames[0]} ({frames.size} in all)", strict=True)
        fields = dict(zip(_NUMBERS, np.moveaxis(numbers, 2, 0), strict=False))
        status, coupling = np.array(kernels.STATUSES)[statuses], np.array(self._names)[models]
        fixes = Fixes(**fields, status=status, coupling=coupling)
        every = self._always or self._survey is not NO_SURVEY
        for frame in np.flatnonzero((doubts * self._careful | every) * (flaws == 0)).tolist():
            with _REVIEWING:
                fixes._put(frame, self._fix(stack[frame], counts[frame], None))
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
        calibration = self._settings["calibration"]
        self._delayed = None  # No warning of the delays, which come out below.
        stack = self._corrected(covariances, 3)
        counts = arguments.snapshot_counts(snapshots, len(stack))
        hertz = arguments.frequencies(frequencies_hz, len(stack)) * SPEED_OF_LIGHT
        hertz /= positive_number("speed_m_s", speed_m_s)
        for end in hertz.min(), hertz.max():
            self._array.retuned(end)
            if hasattr(calibration, "check_frequency"):
                calibration.check_frequency(end)
        if getattr(calibration, "has_delays", False) and not calibration.has_aligned:
            stack = stack * calibration.for_array(self._array).undelaying(hertz)
        flaws = self._solver.locate_many(stack, counts, False)[0]
        for row in np.flatnonzero(flaws)[:1]:
            _complain(flaws[row], f"covariance {row}", strict=True)
        fix = Fix(0, self._names[0], [])
        if (sound := flaws == 0).any():
            fix = self._tunings.locate(stack[sound], hertz[sound], counts[sound])
        fix.sample, fix.time = sample, time
        return fix

    def solve(self, covariance: ArrayLike, *, snapshots: float) -> Solution:
        """What lies behind a fix: each model's evidence, the fitted coupling and the precision.

        This is the solver in numpy, which takes milliseconds. It searches as "fast" does, and
        for as many sources as were asked for, in free space.
        """
        matrix, count = self._corrected(covariance, 2), real_number("snapshots", snapshots, 1)
        if flaw := self._solver.locate(matrix, count, None, 0, False, False)[0]:
            raise NearfieldError(f"the covariance {_FLAWS[flaw]}")
        return self._general.solve(matrix[None] / matrix.trace().real, count)

    def stream(self) -> Stream:
        """A locator for successive frames of one stream, which learns its site."""
        return Stream(self)

    def spectrum(
        self, covariance: ArrayLike, *, coupling: str | None = None, snapshots: float = 1000
    ) -> Spectrum:
        """The spectrum over the search region, for the model that a fix names in ``coupling``.

        By default that is the model that this covariance chooses. Off a line, it is the cut at the
        elevation of the strongest source.
        """
        matrix = self._corrected(covariance, 2)
        model, sources, elevation_deg = 0, 1, 0.0
        if self._most > 1 or not self._array.is_line or (coupling is None and len(self._names) > 1):
            count = real_number("snapshots", snapshots, 1)
            _, model, found, *_ = self._solver.locate(matrix, count, None, 0, False, False)
            sources = max(len(found), 1)
            for source in sorted(estimates(found), key=lambda source: source.snr_db):
                elevation_deg = source.where[2]
        if coupling is not None:
            model = self._names.index(one_of("coupling", coupling, self._names))
        elevation_deg, grid = self._spectrum_grid(elevation_deg)
        costs = np.maximum(grid.costs(matrix, model, sources), 1e-7)
        return Spectrum(*self.spectrum_axes, 10 * np.log10(costs.min() / costs), elevation_deg)

    @cached_property
    def spectrum_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum's angles in degrees and ranges in metres."""
        per_degree = min(math.ceil(self._space.aperture / 10), 10)
        low, high = self._array.view_deg
        return (
            np.linspace(low, high, round(high - low) * per_degree + 1),
            np.geomspace(*self._range_m, _SPECTRUM_ROWS),
        )

    def retuned(self, frequency: float | str) -> Localizer:
        """The same settings at another frequency. A calibration does not carry over."""
        settings: dict[str, Any] = {**self._settings, "calibration": None}
        return Localizer(self._array.retuned(frequency), **settings)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self._array, self._settings)

    @cached_property
    def _tunings(self) -> Tunings:
        return Tunings(self, streaming=False)

    @cached_property
    def _general(self) -> Solver:
        space = self._space
        responses = {model.name: Response(model, lifted=False) for model in space.models}
        grid = search.Grid(space.coarse(), np.array(space.cell), self._lobes, space.levels)
        return Solver(responses, grid, space.region, self._most, self._counting, self._unevenness)

    def _spectrum_grid(self, elevation_deg: float) -> tuple[float, kernels.Grid]:
        """The latest is kept for as long as the source stays within a tenth of a beam of it."""
        kept = self._spectra
        if kept is None or abs(kept[0] - elevation_deg) > 5 / self._space.aperture:
            theta_deg, range_m = self.spectrum_axes
            *e, u, _ = self._array.place(theta_deg, 1, elevation_deg).T
            v = self._array.wavelength_m / range_m
            grid = self._space.tabulate(u, v, tuning.FINE_RIDGE, e=e[0] if e else None)
            self._spectra = kept = elevation_deg, grid
        return kept

    def _corrected(self, covariance: ArrayLike, dimensions: int) -> np.ndarray:
        try:
            values = np.asarray(covariance, complex)
        except (TypeError, ValueError):
            raise NearfieldError("the covariance must be an array of complex numbers") from None
        if values.ndim != dimensions or values.shape[-2:] != self._shape:
            wanted = "K, " * (dimensions - 2) + "{}, {}".format(*self._shape)
            raise NearfieldError(
                f"the covariance has shape {values.shape}, and this array needs ({wanted}): "
                "make it from (channels, samples) with nearfield.covariance"
            )
        if (delayed := self._delayed) is not None:
            self._delayed = None
            if not delayed.has_aligned:
                warn(
                    "the calibration has delays, which a covariance cannot be rid of: unless the "
                    "samples are in step, use a Pipeline, or calibration.align ahead of covariance"
                )
        return values if self._correction is None else values * self._correction

    def _fix(
        self,
        matrix: np.ndarray,
        snapshots: float,
        stream: Stream | None,
        bandwidth_hz: float = 0.0,
        careful: bool = True,
    ) -> Fix:
        careful = careful and self._careful
        count, history = real_number("snapshots", snapshots, 1), stream._history if stream else None
        always = self._always or bool(stream and stream._attentive)
        look = self._solver.locate(matrix, count, history, 0, careful, always)
        flaw, model, found, doubt, _ = look
        if flaw:
            _complain(flaw, "a frame", strict=stream is None)
        if bandwidth_hz and len(found) > 1 and careful:
            # One wide signal passes for several side by side, at the cosines that its band spans.
            toward = self._array.toward(*np.transpose([s.where for s in estimates(found)]))[0]
            cosines = toward @ self._space.coordinates.axes[0] if self._array.is_line else toward
            if shapes.gaps(cosines).min() < bandwidth_hz / self._array.frequency_hz:
                doubt = kernels.COUNT_IN_DOUBT
                look = flaw, model, found, doubt, None
        if not (careful and (doubt or always)):
            return self._widened(Fix(0, self._names[model], estimates(found)))
        site = stream._site if stream else None
        fix = self._review.fix(matrix, count, Look(*look), history, site, bandwidth_hz, always)
        if fix.more_sources and "more" not in self._told:
            self._told.add("more")
            there = len(fix.sources) + fix.more_sources
            note(
                f"a frame holds more than the {len(fix.sources)} reported, {there} sources or late "
                "echoes in all: "
                + ("more elements would tell them apart" if self._counting else _ALL_SOURCES),
                important=True,
            )
        return self._widened(fix)

    def _widened(self, fix: Fix) -> Fix:
        if self._survey is not NO_SURVEY:
            fix.sources = [self._survey.widened(s, self._array.wavelength_m) for s in fix.sources]
        return fix


class Stream:
    """Locates frame after frame, and learns from them what they have in common.

    That is the coupling model and the dipoles' α, the floor, the receivers' errors, and the misfit
    that none of those explains. It belongs to one thread.
    """

    def __init__(self, localizer: Localizer) -> None:
        self.localizer = localizer
        self._history, self._site = kernels.History(), localizer._review.new_site()
        #: Whether the next frame is placed in the light of the site, even if it is in no doubt.
        self._attentive = False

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
        from ``faulty`` channels gets no closer look, teaches nothing, and is marked channel_fault.
        """
        localizer = self.localizer
        matrix = localizer._corrected(covariance, 2)
        fix = localizer._fix(matrix, snapshots, self, bandwidth_hz, careful=not faulty)
        fix.sample, fix.time = sample, time
        if faulty:
            return fix.distrusted("channel_fault")
        self._attentive = fix.coupling == "dipole" or not self._site.is_clean
        return fix


def _rebuilt(array: Array, settings: dict[str, Any]) -> Localizer:
    return Localizer(array, **settings)


def _complain(flaw: int, what: str, *, strict: bool) -> None:
    if strict and flaw == _NOT_COVARIANCE:
        raise NearfieldError(f"{what} {_FLAWS[flaw]}")
    warn(f"{what} gives no sources, since it {_FLAWS[flaw]}")
