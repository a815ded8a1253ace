"""Which coupling models a localizer compares, and how many sources they can tell apart."""

from __future__ import annotations

from .. import kernels
from ..errors import NearfieldError, note, warn, whole_number
from ..model.array import Array
from ..model.coupling import CouplingModel, coupling_model, widest_band
from ..model.effects.echoes import Echoes
from ..model.effects.floor import LooseFloor
from ..model.surroundings import Surroundings
from .grids import Space

_MOST_COUNTED = 8


def is_auto(setting: object) -> bool:
    return isinstance(setting, str) and setting.strip().lower() == "auto"


def capacity(model: CouplingModel) -> int:
    """The most sources that have a unique answer: M - N > P. Two channels give a bearing."""
    array = model.array
    pair = array.elements == 2 and array.is_line and not model.unknowns
    return 1 if pair else array.elements - model.unknowns - 2


def usual_couplings(array: Array, band: int) -> list[str]:
    """The models that "auto" compares, as far as they suit the array. Patches are no dipoles."""
    band = min(band, widest_band(array))
    return ["none", *["dipole"] * (array.pattern is None), *[f"banded:{band}"] * (band > 1)]


def most_counted(simplest: CouplingModel) -> int:
    """The most sources that are fitted without being asked for."""
    return min(capacity(simplest), _MOST_COUNTED)


def candidate_models(
    array: Array, coupling: object, method: str, published: bool, sources: int
) -> list[CouplingModel]:
    """The models to compare, the simplest first."""
    if not is_auto(coupling):
        model = coupling_model(coupling, array)
        if method == "music" and model.unknowns:
            raise NearfieldError(
                f"method music needs the coupling known, and {model.name} has unknowns: "
                "give a matrix, a calibration or none, or use the method fast"
            )
        return [model]
    if method == "music":
        return [coupling_model("none", array)]
    if published:
        return [coupling_model("banded:3", array)]
    spare = array.elements - sources
    names = usual_couplings(array, 3 if spare > 3 else 2) if spare > 2 else ["none"]
    if array.elements == 2 == sources + 1:
        note("two channels give a bearing alone, and cannot see their own coupling or phase errors")
    if spare == 2:
        warn(
            f"with sources={sources}, {array.elements} elements are too few to estimate coupling, "
            "so it is ignored: calibrate the array, or give coupling none if it has none"
        )
    return [coupling_model(name, array) for name in names]


def fewest_sources(sources: object) -> int:
    if is_auto(sources):
        return 1
    return whole_number('sources, unless "auto",', sources, 1, kernels.MAX_SOURCES)


def most_sources(sources: object, simplest: CouplingModel) -> int:
    """How many sources a fix may hold. Refuses settings with no unique answer."""
    wanted, room = fewest_sources(sources), capacity(simplest)
    if wanted <= room:
        return most_counted(simplest) if is_auto(sources) else wanted
    elements, terms = simplest.array.elements, simplest.unknowns + 1
    cures = [f"at least {wanted + terms + 1} elements"]
    if elements == 2 and simplest.array.is_line:
        cures.append("one source and coupling none")
    if room >= 1:
        cures.append(f"sources={room}")
    if (band := elements - wanted - 1) >= 1:
        cures.append(f"coupling banded:{band} or dipole" if band > 1 else "coupling none")
    raise NearfieldError(
        f"sources={wanted} with coupling {simplest.name} has no unique answer on {elements} "
        f"elements (the elements must outnumber the sources by more than {terms}): use "
        f"{', or '.join(cures)}"
    )


def check_surroundings(
    surroundings: Surroundings, space: Space, sources: int, published: bool
) -> None:
    """Refuses a floor or echoes that were asked for, where they leave no unique answer."""
    kind = surroundings.kind
    if kind in ("auto", "free"):
        return
    if published:
        raise NearfieldError(
            f"the published methods cannot allow for surroundings {kind}: use surroundings free"
        )
    block = LooseFloor(space.array, space.far, None) if kind == "floor" else Echoes(space.place, 1)
    if (degrees := space.responses[0].plus(block).degrees(sources)) <= 0:
        simplest, elements = space.models[0], space.array.elements
        raise NearfieldError(
            f"surroundings {kind} with coupling {simplest.name} and sources={sources} has no "
            f"unique answer on {elements} elements: use at least {elements + 1 - degrees // 2}, "
            "or surroundings auto"
        )
