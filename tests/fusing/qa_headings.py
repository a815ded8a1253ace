"""Headings from a walk."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.shapes import turn
from support.stations import AREA, START, STATIONS, THREE, heard, stroll, warned


def found(true, turns, path, *, mirrored=None, area=AREA, places=()):
    """The results, and their errors."""
    given = [
        replace(s, heading_deg=s.heading_deg + off, clockwise=s.name == mirrored)
        for s, off in zip(true, turns, strict=True)
    ]
    fusion = nf.Fusion(given, area=area)
    for fix in heard(true, path, std_deg=3):
        fusion.feed(fix)
    warned(fusion.flush)
    results = fusion.find_headings(places=places)
    errors = [
        turn(each.station.heading_deg, s.heading_deg) for each, s in zip(results, true, strict=True)
    ]
    return results, np.abs(errors)


@pytest.mark.filterwarnings("ignore::gnuradio.nearfield.NearfieldWarning")
@pytest.mark.parametrize(
    "turns, mirrored, area",
    [((15, -15, 15), "desk", AREA), ((170, 60, -100), None, AREA), ((-15, -15, 15), None, None)],
)
def test_a_walk_corrects_the_headings_and_shows_a_mirrored_station(turns, mirrored, area):
    results, errors = found(THREE, turns, stroll(80), mirrored=mirrored, area=area)
    stds = np.array([each.std_deg for each in results])
    assert errors.max() < 3 and (errors < 2 * stds).all() and stds.max() < 4
    assert [each.turn_deg for each in results] == pytest.approx(np.negative(turns), abs=3)
    assert [each.mirrored for each in results] == [s.name == mirrored for s in THREE]
    assert not any(each.station.clockwise for each in results)


def test_two_stations_are_unsure_until_a_beacon_s_places_are_known():
    two, stops = STATIONS[:2], [2 + 4j, 6 + 3.5j, 4 + 2j]
    results, _ = found(two, (15, -15), stroll(60))
    assert all(each.std_deg > 10 for each in results)
    places = [(START + 5 * k, at.real, at.imag, START + 5 * k + 4.75) for k, at in enumerate(stops)]
    results, errors = found(two, (15, -15), np.repeat(stops, 20), places=places)
    assert errors.max() < 2.5 and all(each.std_deg < 4 for each in results)
    with pytest.raises(nf.NearfieldError, match="no burst was heard at the times of places"):
        found(two, (0, 0), np.repeat(stops, 2), places=[(0, 1, 1)])


@pytest.mark.filterwarnings("ignore::gnuradio.nearfield.NearfieldWarning")
def test_a_source_that_stands_still_tells_no_heading():
    with pytest.raises(nf.NearfieldError, match="carry it all round the room"):
        found(THREE, (0, 0, 0), stroll(5))
    results, _ = found(THREE, (15, -15, 15), np.full(40, 3 + 3j))
    assert max(each.std_deg for each in results) > 10
