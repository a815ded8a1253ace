"""The latest bearing as doa.xml, which DF-Aggregator polls.

It takes the compass bearing as HEADING + 360 - DOA, and drops a receiver at any error. So there is
always a whole document, whose CONF is 0 while there is no bearing to trust.
"""

from __future__ import annotations

import cmath
import math
from typing import Any
from xml.etree import ElementTree

from ..errors import NearfieldError
from ..fit.status import SOUND
from .service import Service
from .signals import overlap

_EARTH_M = 6_371_000.0
#: CONF is this over the bearing's deviation in degrees, so DF-Aggregator's default of 10 takes all
#: that are good to 10°. A fused fix has no deviations, and so gives that of a usual station.
_CONFIDENCE_DEG, _USUAL_DEG = 100.0, 5.0


def document(service: Service, station: str | None, name: str | None) -> bytes:
    """Of the one array, or of a ``station`` of the room; and of any transmitter, or of ``name``."""
    settings, offset, label = service.controls.settings, 0j, service.title
    if rows := {row["station"]: row for row in settings.get("stations", [])}:
        if (row := rows.get(label := station or next(iter(rows)))) is None:
            raise NearfieldError(f"there is no station {label!r:.80}: use one of {', '.join(rows)}")
        offset = complex(row["x_m"], row["y_m"])
    follow, latest = settings.get("follow"), dict[str, Any]()
    angle_deg, std_deg = 0.0, math.inf
    for each in service.feed.signals.heard:
        fix = each.latest
        followed = not follow or overlap(follow, fix)
        if followed and name in (None, fix.get("name")) and (found := _bearing(fix, label)):
            latest, (angle_deg, std_deg) = fix, found

    where = settings["location"] or {"latitude_deg": 0.0, "longitude_deg": 0.0, "heading_deg": 0.0}
    east_north = offset * cmath.rect(1, math.radians(90 - where["heading_deg"])) / _EARTH_M
    east_deg = math.degrees(east_north.real) / math.cos(math.radians(where["latitude_deg"]))
    band, array = service.feed.rows.latest, service.controls.array
    hertz = latest.get("frequency_hz") or (array.frequency_hz if array else 0)
    values = {
        "STATION_ID": latest.get("station", label),
        "TIME": round(1000 * latest.get("time", 0)),
        "FREQUENCY": f"{hertz / 1e6:.6f}",
        "LOCATION": {
            "LATITUDE": f"{where['latitude_deg'] + math.degrees(east_north.imag):.7f}",
            "LONGITUDE": f"{where['longitude_deg'] + east_deg:.7f}",
            "HEADING": f"{where['heading_deg']:.2f}",
        },
        "DOA": f"{angle_deg:.2f}",
        "PWR": f"{100 + (max(band['levels_db']) if band else -50):.1f}",
        "CONF": round(min(_CONFIDENCE_DEG / max(std_deg, 1e-9), 99)),
    }
    return bytes(ElementTree.tostring(_element("DATA", values), "utf-8", xml_declaration=True))


def _bearing(fix: dict[str, Any], station: str) -> tuple[float, float] | None:
    """Anticlockwise from +x, with its deviation: that of the strongest source that is sound."""
    if "bearings" in fix:
        own = [each["bearing_deg"] for each in fix["bearings"] if each["station"] == station]
        return (own[0], _USUAL_DEG) if len(own) == 1 else None
    sound = [each for each in fix["sources"] if each["status"] in SOUND and each["theta_std_deg"]]
    best = max(sound, key=lambda each: each["snr_db"] or 0, default=None)
    return best and (best["theta_deg"], best["theta_std_deg"])


def _element(tag: str, value: Any) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    if isinstance(value, dict):
        element.extend([_element(*each) for each in value.items()])
    else:
        element.text = str(value)
    return element
