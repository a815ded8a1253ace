"""The floor, by the method of images. Lengths are in wavelengths.

The array is h above the floor and the source q, so the image is r' away, with r'² = r² + 4 h q.
With k = r / r', antenna m receives

    k F(p s_m²) (Γ_m + ρ) a_m(image)

beside the direct wave. s_m is the sine of the angle at which the path meets the floor, and F the
antennas' pattern (model/surroundings.py): p is 1 for upright dipoles, and 0 for none. ρ is each
frame's own, and Γ depends on the kind of floor.

A level array cannot tell h from q. Its h is then their geometric mean, and they differ by 2 h τ.
That steepens the image, and before a line it also dims the direct wave, by F. A ceiling is a floor
too, to such an array. kernels/simd/floor.h has the same equations.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from .. import steering
from ..array import Array
from ..coordinates import Dome
from ..jet import Values
from ..surroundings import pattern, reflection
from .block import Named, Parameter, ParameterBlock, Path, Point

#: The heights that are tried. Lower, the floor changes the antennas themselves.
LOWEST, HIGHEST = 0.5, 100.0
#: The relative error of a height that is given, since the source may stand higher or lower. Twice
#: that is the step between the heights that are tried.
HEIGHT_STD = 0.15
#: The mean and the deviation of p, and the deviation of τ²: a source up to half as high again.
PATTERN, RAISED_STD = (0.8, 0.3), 0.04
#: The RMS of a loose floor's ρ, and of how far a level floor strays from Fresnel's coefficient.
REFLECTION_STD, UNEVENNESS = 0.5, 0.05
#: Those of metal, and of concrete below upright antennas and below lying ones.
IMPEDANCES = 0.02, 0.4, 2.3
#: A level floor is tried where the image's path is this much shorter or longer than a loose one's.
PATH_CHANGES = np.arange(-8, 2.1, 1 / 6)


class Image(NamedTuple):
    """k, q v, the sine s at the array's centre, and exp(-j 2π (r' - r))."""

    nearness: Values
    above: Values
    sine: Values
    delay: Values


class Floor(ParameterBlock):
    """``far`` is the greatest range that is searched, and ``height`` is h if it is known.

    Given a ``normal``, it is the plane that lies exactly ``height`` behind the array's centre.
    """

    kind, stage, paths = "floor", 1, 1
    #: The data hardly tell more of it than ρ in each frame, and the height once.
    degrees = 2, 1

    def __init__(
        self, array: Array, far: float, height: float | None, normal: np.ndarray | None = None
    ) -> None:
        self.height, self._far = height, far
        self._normal = np.eye(3)[2] if normal is None else normal
        self._dims = normal is None and array.layout_m.ndim == 1 and not array.pattern
        self._is_flat = self._dims or (normal is None and isinstance(array.coordinates, Dome))
        lowest = LOWEST - array.points[:, 2].min()
        self._bounds = low, high = np.log([lowest, max(min(far, HIGHEST), 4 * lowest)])
        prior = (low + high) / 2, (high - low) / math.sqrt(12)
        if height is not None:
            prior = math.log(height), HEIGHT_STD
            self._bounds = prior[0] + HEIGHT_STD * np.array([-3, 3])
        site = {"shared": True, "linear": False}
        self.parameters = [
            Parameter("height", *prior, self._height_step, *self._bounds, **site),
            Parameter("pattern", *PATTERN, 0.3, -0.2, 1.2, **site),
            Parameter("raised", 0, RAISED_STD, 0.03, -0.01, 0.3, **site),
            *self._surface,
        ]

    _height_step: float
    _surface: list[Parameter]

    @abstractmethod
    def _coefficient(self, point: Point, sine: Values, image: Image) -> Values:
        """Γ."""

    def image(self, point: Point) -> Image:
        h = np.exp(point["height"])
        below = above = h * point.v
        if not self._is_flat:
            above = np.maximum(below + point.direction @ self._normal[:, None], 0)
        k = 1 / np.sqrt(1 + 4 * below * above)
        steep = 2 * below * np.sqrt(1 + point["raised"]) if self._is_flat else below + above
        return Image(k, above, k * steep, np.exp(-8j * np.pi * h * above * k / (1 + k)))

    def apply(self, waves: Values, point: Point) -> Values:
        points, v, image = point.points, point.v, self.image(point)
        k, heights = image.nearness, points @ self._normal
        along = steering.projected(points, point.direction)
        if self._dims:
            slant = 2 * image.above * steering.wave(points, along, v)[1]
            waves = waves * pattern(slant, point["pattern"] * point["raised"])
        wave, nearness = steering.wave(points, k * (along - 2 * heights * image.above), k * v)
        return waves + wave * self._size(point, (image.sine + k * v * heights) * nearness, image)

    def traced(self, point: Point) -> list[Path]:
        image = self.image(point := point.as_numbers())
        place = point["place"] * image.nearness
        if not point.array.is_line:
            place[:-1] = point["place"][:-1]
        return [Path("floor", place, abs(self._size(point, image.sine, image).item()))]

    def _size(self, point: Point, sine: Values, image: Image) -> Values:
        coefficient = self._coefficient(point, sine, image) + point["reflection"]
        return image.nearness * pattern(sine, point["pattern"]) * coefficient


class LooseFloor(Floor):
    """Γ_m = σ (s_m - s), where each frame has its own slope σ. It holds for any floor."""

    _height_step = 0.2
    _surface = [
        Parameter.complex("slope", 0, 2 * REFLECTION_STD, learnt=True),
        Parameter.complex("reflection", 0, REFLECTION_STD, learnt=True),
    ]

    def _coefficient(self, point: Point, sine: Values, image: Image) -> Values:
        return point["slope"] * (sine - image.sine)

    def trials(self, fit: Named) -> dict[str, np.ndarray]:
        low, high = self._bounds
        return {"height": np.arange(low + HEIGHT_STD, high, 2 * HEIGHT_STD)[:, None]}


class FresnelFloor(Floor):
    """Γ_m = exp(-j 2π (r' - r)) (s_m - ζ) / (s_m + ζ), which is far more precise, with a small ρ.

    ζ is the surface's impedance: 0 for metal, about 1/sqrt(ε) for upright antennas, and sqrt(ε) for
    lying ones. It holds on a level floor, while the source keeps its height.
    """

    _height_step = 0.05
    _surface = [
        Parameter(
            "impedance",
            *([0.4, 0], [1, 0.15], [0.3, 0.2], [0.005, -0.3], [4, 0.3]),
            shared=True,
            linear=False,
            is_complex=True,
        ),
        Parameter.complex("reflection", 0, UNEVENNESS, learnt=True),
    ]

    def _coefficient(self, point: Point, sine: Values, image: Image) -> Values:
        return image.delay * reflection(sine, point["impedance"])

    def trials(self, fit: Named) -> dict[str, np.ndarray]:
        """Each turn of the image's phase has a minimum. ``fit`` has a loose floor."""
        r = 1 / max(fit["place"][-1], 1 / self._far)
        own, low, high = np.hypot(r, 2 * np.exp([*fit["height"], *self._bounds]))
        paths = np.unique(np.clip(own + PATH_CHANGES, low, high))
        heights, impedances = np.meshgrid(np.log((paths**2 - r**2) / 4) / 2, IMPEDANCES)
        return {
            "height": heights.reshape(-1, 1),
            "impedance": impedances.reshape(-1, 1) * [1, 0],
            "reflection": np.zeros((1, 2)),
        }


class ImageCoupling(ParameterBlock):
    """Each antenna also couples to the others' images, so that b becomes (I + γ K) b.

    K_mn = F Γ exp(-j 2π d) / 2π d, for the path d by way of the Fresnel floor of a ``fit``. For
    dipoles, γ is about α times their directivity. On a long array, this is most of the misfit that
    the floor would leave.
    """

    kind, stage = "images", 3
    penalty = misfit_penalty = 0.0
    degrees = 0, 0
    parameters = [Parameter.complex("images", 0, 1, shared=True)]

    def __init__(self, array: Array, fit: Named) -> None:
        depth, impedance = 2 * np.exp(fit["height"][0]), fit["impedance"][0]
        x, y, z = array.points[array.channels].T
        below = depth + z[:, None] + z
        distance = np.hypot(np.hypot(x[:, None] - x, y[:, None] - y), below)
        sine, wave = below / distance, np.exp(-2j * np.pi * (distance - depth)) / distance
        self.matrix = wave * pattern(sine, impedance.real < 1) * reflection(sine, impedance)
        self.matrix /= 2 * np.pi

    def apply(self, waves: Values, point: Point) -> Values:
        return waves + point["images"] * (waves @ self.matrix.T)
