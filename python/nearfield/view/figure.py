"""Figures that need no display, and picture files that appear whole or not at all."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import NearfieldError
from ..io import atomic
from ..io.printable import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 110
#: By suffix, the metadata that would make two runs' files differ.
_UNDATED: dict[str, dict[str, None]] = {
    ".png": {"Software": None},
    ".svg": {"Date": None},
    ".pdf": {"CreationDate": None},
}
SUFFIXES = tuple(_UNDATED)


def new_figure(width_in: float = 8.0, height_in: float = 5.0) -> Figure:
    """A figure outside pyplot, so that no window system is chosen and nothing global is kept."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width_in, height_in), dpi=_DOTS_PER_INCH, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def literal(text: str) -> str:
    """A user's text as a label. matplotlib would read what lies between dollar signs as maths."""
    return printable(text).replace("$", r"\$")


def check_picture(path: Path, *, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before the work is done, a name that ``save_figure`` would refuse after it."""
    if path.suffix.lower() not in SUFFIXES:
        raise NearfieldError(f"{path} names no kind of picture: end it in .png, .svg or .pdf")
    atomic.check_writable(path, overwrite=overwrite, inputs=inputs)


def save_figure(figure: Figure, path: Path, *, overwrite: bool = False) -> None:
    """PNG, SVG or PDF, by the suffix. The same figure gives the same bytes."""
    import matplotlib

    check_picture(path, overwrite=overwrite)
    suffix = path.suffix.lower()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "nearfield"}),
        atomic.staged(path, overwrite=overwrite) as draft,
        draft.open("xb") as file,
    ):
        figure.savefig(file, format=suffix[1:], dpi=_DOTS_PER_INCH, metadata=_UNDATED[suffix])
