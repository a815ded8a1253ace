"""From one frame's covariance to the posterior of each source in it.

1. Every frame gets a first fit, of a few sources in free space (first_fit.py, solver.py).
2. If their number is in doubt or a misfit is left, it is fitted again (refit.py, site/).
   A stream's next frames go on from that fit, while the source stays near (site/continuation.py).
3. The calibration's own error is added (survey.py).

A caller may then move the posteriors to another frequency or doubt them, before it reports them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NearfieldError, one_of, positive_number, real_number, warn
from ..fit import constants, native, status
from ..fit.posterior import Posterior
from ..model import shapes
from ..model.array import Array
from ..model.coupling import CouplingModel
from ..model.surroundings import parse_surroundings
from . import arguments, hypotheses
from .first_fit import COUNT_IN_DOUBT, FirstFitter
from .fix import Fix, Spectrum
from .grids import Space
from .inference import Inference
from .model_order import evened_noise
from .refit import Refitter
from .site.continuation import Continuation
from .site.memory import Site
from .spectrum import SpectrumGrid
from .survey import NO_SURVEY, Survey

#: By the kernels' codes for a flaw.
FLAWS = (
    "",
    "holds NaN or infinity: check the receiver and the blocks before this one",
    "is all zeros: check that the receiver delivers samples",
    "is not a covariance (Hermitian, and positive): pass R = Y @ Y.conj().T / L",
)


@dataclass(slots=True)
class Memory:
    """What a stream's earlier frames say of the coupling models, and of the site."""

    history: Any
    site: Site
    #: Whether the next frame is placed in the light of the site, even if it is in no doubt.
    attentive: bool = False
    #: The latest placement, for the frames that follow it closely.
    continuation: Continuation | None = None
    #: By how much each channel's noise last exceeded the mean, (M, M), and the noisiest over that.
    uneven_noise: tuple[np.ndarray, float] | None = None


class Estimator:
    """``settings`` are all the arguments of a Localizer, with a calibration under its own name."""

    def __init__(self, array: Array, settings: dict[str, Any]) -> None:
        self.array, self.settings = array, settings
        method, published = settings["method"], bool(settings["published"])
        coupling, calibration = settings["coupling"], settings["calibration"]
        self.range_m = arguments.region(array, settings["range_m"])
        self._shape, self._correction = (array.elements,) * 2, None
        built = array
        if calibration is not None:
            self._correction, built, coupling = arguments.calibrated(array, calibration, coupling)

        fewest, height_m = hypotheses.fewest_sources(settings["sources"]), settings["height_m"]
        seen = built.looking_down() if height_m and height_m < 0 else built
        models = hypotheses.candidate_models(seen, coupling, method, published, fewest)
        if method != "fast" and not all(map(native.is_exact, models)):
            raise NearfieldError(
                f"method {method} needs a coupling that is linear in its unknowns: use fast"
            )
        self.survey: Survey = getattr(calibration, "survey", None) or NO_SURVEY
        if calibration is not None:
            arguments.allow_for(calibration, bool(self.survey.misfit), models)
        self.names = [model.name for model in models]
        most = hypotheses.most_sources(settings["sources"], models[0])
        self.surroundings = parse_surroundings(settings["surroundings"], array.wavelength_m)
        # The paper's grids keep to its region, and so does a search that could go no nearer.
        space = self._space(models)
        if settings["range_m"] is None and not (
            (method == "fast" or not array.is_line) and space.is_searchable
        ):
            self.range_m = array.outer_region_m
            space = self._space(models)
        self.space = space
        hypotheses.check_surroundings(self.surroundings, space, fewest, published)
        if method == "fast" or not array.is_line:
            table = space.search_grid()
        else:
            axes = space.fine(arguments.steps(array, settings["grid"]), published)
            table = space.tabulate(*axes, 0.0 if published else constants.FINE_RIDGE, published)
        self.first = FirstFitter(
            space,
            table,
            arguments.lobes(array),
            most,
            hypotheses.is_auto(settings["sources"]),
            getattr(calibration, "unevenness", 1.0),
            alternating=method == "alternating",
            tolerance_deg=positive_number("tolerance_deg", settings["tolerance_deg"]),
        )
        self._refit = Refitter(self.first, self.surroundings, self.survey)
        #: Whether frames in doubt are fitted again, and whether all are.
        self.careful = not published and array.elements > 2
        self.always = self._refit.always and self.careful

    def _space(self, models: list[CouplingModel]) -> Space:
        wavelength_m, height_m = self.array.wavelength_m, self.settings["height_m"]
        near, far = (end / wavelength_m for end in self.range_m)
        return Space(near, far, models, height_m and height_m / wavelength_m)

    def new_memory(self) -> Memory:
        return Memory(self.first.new_history(), self._refit.new_site())

    def corrected(self, covariance: ArrayLike, dimensions: int = 2) -> np.ndarray:
        """One covariance or a stack of them, checked, and without the calibration's gains."""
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
        return values if self._correction is None else values * self._correction

    def infer(
        self,
        covariance: np.ndarray,
        snapshots: float,
        memory: Memory | None = None,
        bandwidth_hz: float = 0.0,
        faulty: bool = False,
    ) -> Inference:
        """Of a corrected covariance. The last two are as ``Stream.locate`` has them."""
        count, careful = real_number("snapshots", snapshots, 1), self.careful and not faulty
        found = None
        if memory and careful:
            covariance, count, found = self._continued(covariance, count, memory)
        found = found or self._fitted(covariance, count, memory, bandwidth_hz, careful)
        if memory and not faulty:
            memory.attentive = found.fix.coupling == "dipole" or not memory.site.is_clean
        found.sources = self.finished(found.sources, faulty)
        return found

    def finished(self, sources: list[Posterior], faulty: bool) -> list[Posterior]:
        """With the calibration's own error, and the doubt of a ``faulty`` channel."""
        if self.survey is not NO_SURVEY:
            sources = [self.survey.widened(self.space.array, each) for each in sources]
        return [each.doubted(status.FAULT) for each in sources] if faulty else sources

    def _continued(
        self, covariance: np.ndarray, count: float, memory: Memory
    ) -> tuple[np.ndarray, float, Inference | None]:
        """The frame with its noise even, and its inference if it follows on from the last.

        Antennas that differ leave the noise uneven, and every frame would be counted again.
        """
        lone, frame, found = self.first.kernel.lone, None, None
        if memory.uneven_noise:
            excess, ratio = memory.uneven_noise
            evened = covariance - excess, max(count / math.sqrt(ratio), 1)
            if frame := lone(*evened):
                covariance, count = evened
            else:
                memory.uneven_noise = None
        if memory.continuation and (frame := frame or lone(covariance, count)):
            found = memory.continuation(frame) if memory.site.passes(*frame[:2]) else None
        if not found:
            memory.continuation = None
        return covariance, count, found

    def _fitted(
        self,
        covariance: np.ndarray,
        count: float,
        memory: Memory | None,
        bandwidth_hz: float,
        careful: bool,
    ) -> Inference:
        history, site = (memory.history, memory.site) if memory else (None, None)
        always = self.always or bool(memory and memory.attentive)
        first = self.first(covariance, count, history, 0, careful, always)
        if first.flaw:
            complain(first.flaw, "a frame", strict=memory is None)
        if bandwidth_hz and careful and self._may_be_one(first.sources, bandwidth_hz):
            first = first._replace(refit=COUNT_IN_DOUBT)
        if not (careful and (first.refit or always)):
            return Inference(self.first, Fix(0, self.names[first.model], []), first.sources)
        found, best = self._refit(covariance, count, first, history, site, bandwidth_hz, always)
        alone = len(found.sources) == 1
        if memory and alone and first.refit == COUNT_IN_DOUBT and not found.fix.more_sources:
            evened, ratio = evened_noise(covariance, 1)
            memory.uneven_noise = covariance - evened, ratio
        if memory and best and alone and (frame := self.first.kernel.lone(covariance, count)):
            memory.continuation = Continuation(best, frame, found)
        return found

    def _may_be_one(self, sources: list[Posterior], bandwidth_hz: float) -> bool:
        """One wide signal passes for several side by side, at the cosines that its band spans."""
        if len(sources) < 2:
            return False
        angles = np.array([each.place[:-1] for each in sources])
        cosines = angles[:, 0] if self.array.is_line else self.space.coordinates.direction(angles)
        return bool(shapes.gaps(cosines).min() < bandwidth_hz / self.array.frequency_hz)

    @cached_property
    def spectra(self) -> SpectrumGrid:
        return SpectrumGrid(self.space, self.range_m)

    def spectrum(
        self, covariance: ArrayLike, *, coupling: str | None = None, snapshots: float = 1000
    ) -> Spectrum:
        """As a Localizer's."""
        matrix, model, sources, elevation_deg = self.corrected(covariance), 0, 1, 0.0
        choosing = coupling is None and len(self.names) > 1
        if self.first.most_sources > 1 or not self.array.is_line or choosing:
            first = self.first(matrix, real_number("snapshots", snapshots, 1))
            model, sources = first.model, max(len(first.sources), 1)
            for source in sorted(first.sources, key=lambda each: each.snr_db)[-1:]:
                elevation_deg = self.first.estimate(source).where[2]
        if coupling is not None:
            names = [name.lower() for name in self.names]
            model = names.index(one_of("coupling", coupling, names))
        return self.spectra(matrix, model, sources, elevation_deg)


def complain(flaw: int, what: str, *, strict: bool) -> None:
    """A matrix that is no covariance at all is the caller's mistake, and an error if ``strict``."""
    if strict and flaw == len(FLAWS) - 1:
        raise NearfieldError(f"{what} {FLAWS[flaw]}")
    warn(f"{what} gives no sources, since it {FLAWS[flaw]}")
