"""From samples to positions, in the reference rooms and in simulated ones."""

import json
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.fusing.scene import Scene

from support.rooms import by_images
from support.stations import CIRCLE, LINE, PANEL, Score, fused, located, warned


@pytest.mark.parametrize("room, most_m", [("office", 0.30), ("bare", 0.42)])
def test_the_reference_rooms(shared, room, most_m):
    folder, fixes = shared / "stations", []
    stations = nf.read_stations(folder / f"{room}-stations.csv")
    times, x, y = np.loadtxt(folder / f"{room}-truth.csv", delimiter=",", skiprows=1).T
    for each in stations:
        is_line = (room, each.name) == ("bare", "shelf")
        shape = {"spacing": "17.269cm"} if is_line else {"circle": "13.221cm"}
        own = nf.locate(folder / f"{room}-{each.name}", snapshots=1024, station=each.name, **shape)
        fixes += [fix.to_dict() for fix in warned(list, own)[0]]
    result, warnings = warned(fused, fixes, stations, track=True)
    score = Score.of(result, x + 1j * y, times)
    assert score.median_m <= most_m and score.covered >= 0.85 and score.ok.sum() >= 0.8 * len(x)
    assert [text[:22] for text in warnings] == ["station desk disagrees"] * (room == "bare")
    if room == "office":
        turns = zip(stations, (15, -15, 15), strict=True)
        fusion = nf.Fusion(
            [replace(s, heading_deg=s.heading_deg + t) for s, t in turns], area="8x6"
        )
        warned(lambda: [*map(fusion.feed, map(json.dumps, fixes)), fusion.flush()])
        corrected = [each.station for each in fusion.find_headings()]
        assert Score.of(fused(fixes, corrected, track=True), x + 1j * y, times).median_m <= 0.45


@pytest.mark.filterwarnings("ignore::gnuradio.nearfield.NearfieldWarning")
def test_a_room_with_a_clockwise_circle_a_high_line_and_a_panel():
    stations = [
        nf.Station("circle", 0.8, 0.7, 70, z_m=1.9, clockwise=True),
        nf.Station("line", 6.3, 2.5, 90, z_m=2),
        nf.Station("panel", 3, 4.5, 180, z_m=1.6),
    ]
    scene = Scene(stations, 7 + 5j, 1.2, bursts=60, reflection=0.25, seed=7)
    fixes = located(scene, [CIRCLE, LINE, PANEL])
    assert {fix["station"] for fix in fixes if fix.get("mirror_deg") == 0} == {"panel"}
    assert {fix["duration_s"] for fix in fixes} == {1024 / 250e3}
    score = Score.of(fused(fixes, stations, area="7x5", track=True), scene.places, scene.times)
    assert score.median_m < 0.35 and score.covered > 0.85 and score.ok.sum() > 48


def test_the_scene_s_waves_are_those_of_a_station_turned_in_the_room():
    station, wavelength = nf.Station("a", 1, 2, 90), CIRCLE.wavelength_m
    scene = Scene([station], 8 + 6j, bursts=5, reflection=0)
    x, y, _ = CIRCLE.positions_m.T
    elements = np.c_[1 - y, 2 + x, 0 * x] / wavelength
    sources = np.c_[scene.places.real, scene.places.imag, np.zeros(5)] / wavelength
    expected = by_images(elements, sources, -np.ones(3), np.full(3, 99), 0)
    expected /= np.sqrt(np.mean(np.abs(expected) ** 2, axis=1, keepdims=True))
    assert scene.responses(station, CIRCLE) == pytest.approx(expected)
