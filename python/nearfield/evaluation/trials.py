"""Random trials of a scene: a coupling, a sample covariance and the truth for each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..model.array import Array
from ..model.bound import Bound, bound
from ..model.coupling import CouplingModel
from ..model.images import Images
from ..model.simulation import Source
from ..model.usual_places import in_view

# The independent random draws that a seed gives.
_COUPLING, _ECHO, _PHASE, _SAMPLES = range(4)
MAX_SNAPSHOTS = 1e12


@dataclass(frozen=True, eq=False)
class Scene:
    """Gaussian sources in white noise of unit power, before an array with the coupling ``model``.

    The trials take the ``layouts`` of sources in turn. ``responses``, shaped (layouts, sources,
    channels), stand in for the model's where they come from elsewhere; there is then no bound.
    ``images`` are those of its surroundings.
    Each trial may draw faults that the bound ignores: a phase error in each channel, and for each
    source an echo from 20° to 160° that has come 1.5 to 3 times as far.

    Scenes of one ``stream`` meet the same random numbers, so that the points of a sweep differ by
    their setting and not by luck.
    """

    model: CouplingModel
    layouts: Sequence[Sequence[Source]]
    snapshots: int
    _: KW_ONLY
    responses: np.ndarray | None = None
    phase_error_deg: float = 0.0
    echo_db: float | None = None
    images: Images | None = None
    stream: int = 0

    @property
    def array(self) -> Array:
        return self.model.array

    @property
    def sources(self) -> int:
        return len(self.layouts[0])


class Trials:
    """``count`` trials from the ``first`` on. The truth is shaped (trials, sources)."""

    def __init__(self, scene: Scene, seed: int, first: int, count: int) -> None:
        self.scene = scene
        self._seed, self._first = seed, first
        self._turns = (first + np.arange(count)) % len(scene.layouts)
        truth = np.array(
            [
                [(s.theta_deg, s.range_m, s.snr_db, s.elevation_deg) for s in at]
                for at in scene.layouts
            ]
        )
        self.theta_deg, self.range_m, self.snr_db, self.elevation_deg = np.moveaxis(
            truth[self._turns], -1, 0
        )
        #: (trials, sources, unknowns), or with one row for all the sources.
        self.coefficients = self._draw_coupling(self._generator(_COUPLING))
        self._matrices = scene.model.matrices(self.coefficients)[0]
        self.covariances = sample_covariances(
            self._responses() * 10 ** (self.snr_db[..., None] / 20),
            scene.snapshots,
            self._generator(_SAMPLES),
        )

    def bound(self, known: bool) -> Bound:
        """Each trial's bound, with its own coupling."""
        scene = self.scene
        if scene.responses is not None or (scene.images and not scene.images.has_bound):
            return Bound(*np.full((4 - scene.array.is_line, *self.theta_deg.shape), np.nan))
        truth = self.theta_deg, self.range_m, self.snr_db
        return bound(
            scene.model,
            *truth,
            scene.snapshots,
            self.coefficients,
            known,
            scene.images,
            self.elevation_deg,
        )

    def _generator(self, draw: int) -> np.random.Generator:
        key = (self.scene.stream, draw, self._first)
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))

    def _draw_coupling(self, rng: np.random.Generator) -> np.ndarray:
        model = self.scene.model
        shape = len(self.theta_deg), 1 if model.shared else self.scene.sources
        rows = np.array([model.draw(rng) for _ in range(math.prod(shape))], complex)
        return rows.reshape(*shape, model.unknowns)

    def _coupled(self, theta_deg: np.ndarray, range_m: np.ndarray) -> np.ndarray:
        wavefront = self.scene.model.wavefront(theta_deg, range_m, self.elevation_deg)
        return np.asarray((self._matrices @ wavefront[..., None])[..., 0])

    def _responses(self) -> np.ndarray:
        scene = self.scene
        if scene.responses is None:
            responses = self._coupled(self.theta_deg, self.range_m)
        else:
            responses = scene.responses[self._turns]
        if scene.images:
            waves = scene.images.waves(self.theta_deg, self.range_m, self.elevation_deg).sum(
                axis=-2
            )
            responses = responses + (self._matrices @ waves[..., None])[..., 0]
        if scene.echo_db is not None:
            rng, shape = self._generator(_ECHO), self.theta_deg.shape
            echo = self._coupled(
                in_view(scene.array, rng.uniform(20, 160, shape)),
                self.range_m * rng.uniform(1.5, 3, shape),
            )
            gain = 10 ** (scene.echo_db / 20) * np.exp(2j * np.pi * rng.random(shape))
            responses = responses + gain[..., None] * echo
        phases = self._generator(_PHASE).standard_normal((len(responses), 1, responses.shape[-1]))
        return np.asarray(responses * np.exp(1j * np.radians(scene.phase_error_deg) * phases))


def sample_covariances(
    responses: np.ndarray, snapshots: int, rng: np.random.Generator
) -> np.ndarray:
    """Y Yᴴ / L for unit Gaussian signals through ``responses`` (trials, sources, channels).

    Y = [B I] Z with Z white, and Z Zᴴ has the distribution of T Tᴴ for Bartlett's triangular T.
    So the draw is exact, and its cost does not depend on the number of snapshots.
    """
    trials, sources, channels = responses.shape
    index = np.arange(sources + channels)
    real, imaginary = rng.standard_normal((2, trials, index.size, index.size))
    factor = np.tril(real + 1j * imaginary, -1) / np.sqrt(2)
    degrees = np.maximum(snapshots - index, 0)
    factor[:, index, index] = np.sqrt(rng.gamma(degrees, size=(trials, index.size)))
    factor = factor[..., :snapshots]
    root = responses.swapaxes(1, 2) @ factor[:, :sources] + factor[:, sources:]
    return np.asarray(root @ root.conj().swapaxes(1, 2) / snapshots)
