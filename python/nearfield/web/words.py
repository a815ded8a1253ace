"""Each status of a source in plain words, with what to do about it."""

from __future__ import annotations

from typing import Any

#: By status: whether it can be trusted, its title, and what it means and what to do.
_OF_ARRAY = {
    "ok": (True, "Located", "The transmitter is inside the outline, 19 times in 20."),
    "range_unresolved": (
        True,
        "Direction only",
        "One array cannot tell the distance of a far transmitter, or of one in a room full of "
        "echoes. Come nearer, or use several stations for a position.",
    ),
    "ambiguous": (
        False,
        "Could be elsewhere",
        "Another place fits nearly as well. Calibrate, and keep neighbouring antennas at most "
        "half a wavelength apart.",
    ),
    "poor_fit": (
        False,
        "Does not fit",
        "The signal does not look like one transmitter in plain view. Check the antennas' layout "
        "and order, clear the way between, and calibrate.",
    ),
    "weak": (
        False,
        "Too weak",
        "It hardly stands out of the noise. Raise the gain, or come nearer.",
    ),
    "channel_fault": (
        False,
        "Receiver not ready",
        "A channel is faulty, or there is no calibration that holds. Health says "
        "which. If it is only for a moment, an echo has cancelled the signal at one antenna.",
    ),
    "predicted": (
        False,
        "Not heard just now",
        "This is where its track would have gone. It comes back when it is heard again.",
    ),
    "range_predicted": (
        False,
        "Distance from earlier",
        "The direction is new, but the distance comes from earlier fixes. Come nearer to renew it.",
    ),
}
_OF_ROOM = {
    "ambiguous": (
        False,
        "Could be elsewhere",
        "The bearings also cross at another place. One more station would tell which is true.",
    ),
    "poor_fit": (
        False,
        "Does not fit",
        "No station is sure of its bearing. Calibrate the stations, and clear the way to them.",
    ),
    "no_position": (
        True,
        "Direction only",
        "A position takes two bearings that cross inside the room. Check the stations' places "
        "and headings, and that two of them hear the transmitter.",
    ),
}


def statuses(*, fused: bool) -> dict[str, dict[str, Any]]:
    """A fused fix that has bearings but no source has the status "no_position"."""
    table = (
        {name: _OF_ARRAY[name] for name in ("ok", "predicted")} | _OF_ROOM if fused else _OF_ARRAY
    )
    keys = "trusted", "title", "text"
    return {name: dict(zip(keys, words, strict=True)) for name, words in table.items()}
