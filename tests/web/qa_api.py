"""The JSON API, doa.xml, and the settings that outlive a restart."""

import asyncio
import copy
import csv
import json
import math
import shutil
import threading
import time
from xml.etree import ElementTree

import aiohttp
import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.fit.status import NAMES
from gnuradio.nearfield.stream.calibrating import Progress
from gnuradio.nearfield.web import viewers, words
from gnuradio.nearfield.web.controls.array import ArrayControls
from gnuradio.nearfield.web.controls.base import Controls
from gnuradio.nearfield.web.controls.room import RoomControls
from gnuradio.nearfield.web.drawing import area_of

from support import ROOT
from support.flowgraphs import until
from support.pages import hosted, picture, position, room
from support.radios import HOST
from support.stations import CIRCLE, START, THREE, heard, stroll

AWKWARD = "=<b>a,&\"'</b>"
KITCHEN = {"name": "kitchen", "corners_m": [[0, 0], [4, 0], [4, 3], [0, 3]]}
DOOR = {
    "station": "door",
    "x_m": 1.0,
    "y_m": 2.0,
    "heading_deg": 45.0,
    "z_m": 1.0,
    "clockwise": True,
}
SHARED = {
    "names": [{"name": AWKWARD, "frequency_hz": 868.03e6, "bandwidth_hz": 25e3}],
    "follow": {"frequency_hz": 868.03e6, "bandwidth_hz": 25e3},
    "areas": [KITCHEN],
    "location": {"latitude_deg": 50.0, "longitude_deg": 8.0, "heading_deg": 90.0},
}
OF_ROOM = SHARED | {"area": [9.0, 7.0], "stations": [DOOR]}
OF_ARRAY = SHARED | {
    "signals": True,
    "layout": {"shape": "line", "size_m": 0.17, "clockwise": False},
}
ODD = None, True, -1, 0, 1e300, math.nan, 10**400, "", "x", "\0", "\ud800", [], [[]], {}, {"a": 1}


def array():
    return ArrayControls(nf.pipeline_sink(CIRCLE, sample_rate_hz=250e3))


def located(theta_deg, range_m):
    samples = nf.Simulator(CIRCLE, [(theta_deg, range_m)]).generate(4096)
    return nf.Localizer(CIRCLE).locate(nf.covariance(samples), snapshots=4096).to_dict()


def spoiled(value):
    """Copies of a JSON value, each with one part replaced by something odd."""
    yield from ODD
    for key in value if isinstance(value, dict) else [0] if isinstance(value, list) else ():
        for part in spoiled(value[key]):
            own = copy.copy(value)
            own[key] = part
            yield own


@pytest.mark.filterwarnings("ignore::gnuradio.nearfield.NearfieldWarning")
@pytest.mark.parametrize(("controls", "settings"), [(room, OF_ROOM), (array, OF_ARRAY)])
def test_a_setting_is_taken_or_else_refused_with_nothing_changed(tmp_path, controls, settings):
    with hosted(tmp_path, controls()) as client:
        refusals = 0
        for key, good in settings.items():
            assert client.set(key, good) == good
            for value in spoiled(good):
                before = client.service.controls.settings
                status, content, _ = client.raw("PUT", f"/api/settings/{key}", json.dumps(value))
                assert status in (200, 400), (key, value, content)
                assert status == 200 or client.service.controls.settings == before
                assert b"NaN" not in content or status == 400
                refusals += status == 400
            client.set(key, good)
        assert refusals > 300
        assert "use one of" in client.refusal("PUT", "/api/settings/state", "/tmp")
        for value in [*ODD, *({"action": name} for name in ("take", "finish", "accept", "x"))]:
            assert client.refusal("POST", "/api/calibration", value)


@pytest.mark.parametrize(("controls", "settings"), [(room, OF_ROOM), (array, OF_ARRAY)])
def test_what_is_set_survives_a_restart(tmp_path, controls, settings):
    with hosted(tmp_path, controls()) as client:
        for key, value in settings.items():
            client.set(key, value)
        client.raw("PUT", "/api/plan", picture("JPEG"))
        client.set("plan", {"width_m": 12.5, "x_m": -1, "y_m": 0})
        before = client.status()["settings"]
    with hosted(tmp_path, own := controls()) as client:
        assert client.status()["settings"] == before == before | settings
        _, content, headers = client.raw("GET", "/api/plan")
        assert (content, headers["Content-Type"]) == (picture("JPEG"), "image/jpeg")
    if controls is room:
        assert own.fusion.stations == [nf.Station("door", 1, 2, 45, z_m=1, clockwise=True)]
        assert own.fusion.labels.of_signal(868.04e6, 1e3) == AWKWARD
    else:
        assert np.diff(own.array.plan_m) == pytest.approx(0.17)
        assert own._sink.pipeline.selection.offset_hz == pytest.approx(30e3)


def calibrated(controls):
    """As if a walk in the page had just given a calibration."""
    sink, result = controls._sink, nf.Calibration(np.exp(1j * np.arange(5)), array=CIRCLE)
    controls.calibrate({"action": "walk"})
    sink.controls.settle()
    walk = sink.pipeline.correction.walk
    walk.result = result
    walk._tell(Progress("done", 20, "that is enough"))
    sink.pipeline.correction.use(result)


def restarted(folder, **settings):
    """The calibration that is in use then."""
    sink = nf.pipeline_sink(CIRCLE, sample_rate_hz=250e3)
    with hosted(folder, ArrayControls(sink, **settings)):
        sink.controls.settle()
    return sink.calibration


def test_a_calibration_is_restored_only_while_it_is_sure_to_hold(tmp_path):
    with hosted(tmp_path, own := array()):
        calibrated(own)
    assert np.angle(restarted(tmp_path).gains[1]) == pytest.approx(1)
    assert restarted(tmp_path, afresh=True) is None
    with pytest.warns(nf.NearfieldWarning, match="address"):
        assert restarted(tmp_path, identity="another radio") is None
    other = nf.Calibration(np.ones(5), array=CIRCLE)
    nf.save_calibration(other, tmp_path / "state" / "calibration.json", overwrite=True)
    with pytest.warns(nf.NearfieldWarning, match="replaced"):
        assert restarted(tmp_path) is None


def test_a_calibration_that_is_stale_or_undone_stays_so(tmp_path):
    with hosted(tmp_path, own := array()), pytest.warns(nf.NearfieldWarning, match="stale"):
        calibrated(own)
        own._sink.pipeline.correction.validity.relocked(True)
    assert restarted(tmp_path) is None
    with hosted(tmp_path, own := array()) as client:
        calibrated(own)
        for size_m in 0.14, 0.132:
            client.set("layout", {"shape": "circle", "size_m": size_m})
        assert client.status()["calibration"]["state"] == "idle"
    assert restarted(tmp_path) is None


def test_a_calibration_file_that_is_added_wins_over_the_page_s_layout(tmp_path):
    with hosted(tmp_path, array()) as client:
        client.set("layout", OF_ARRAY["layout"])
    sink = nf.pipeline_sink(CIRCLE, calibration=nf.Calibration(np.ones(5), array=CIRCLE))
    with hosted(tmp_path, ArrayControls(sink)) as client:
        assert client.check("Calibration")["value"] == "In use"


def test_following_a_signal_starts_the_page_s_walk_again_but_spares_references(tmp_path):
    with hosted(tmp_path, own := array()) as client:
        client.calibrate("walk"), client.set("follow", SHARED["follow"])
        own._sink.controls.settle()
        assert own._sink.pipeline.correction.walk._plan.selection.bandwidth_hz == 25e3
        client.calibrate("stop"), client.calibrate("references")
        assert "under way" in client.refusal("PUT", "/api/settings/follow", None)


def test_a_clock_that_counts_from_a_start_keeps_its_spacing(tmp_path):
    with hosted(tmp_path) as client:
        for seconds in 0, 10, 20.5:
            client.service.publish(position(1, 1, time=seconds))
        times = [fix["time"] for fix in client.fixes()]
    assert np.diff(times) == pytest.approx([10, 10.5]) and abs(times[0] - time.time()) < 600


def test_two_areas_cannot_share_a_name_and_files_keep_their_stations(tmp_path):
    with hosted(tmp_path, room()) as client:
        assert "two areas" in client.refusal("PUT", "/api/settings/areas", [KITCHEN] * 2)
        client.set("stations", [DOOR])
    fusion = nf.Fusion(THREE, area=(8, 6))
    with hosted(tmp_path, RoomControls(fusion, threading.Lock(), recorded=True)) as client:
        assert "only once" in client.refusal("PUT", "/api/settings/stations", [DOOR])
    assert fusion.stations == THREE


def test_a_flag_that_is_changed_afterwards_wins(tmp_path):
    with hosted(tmp_path, room()) as client:
        client.set("area", [9, 7]), client.set("stations", [DOOR])
    with hosted(tmp_path, room(area=(10, 10))) as client:
        settings = client.status()["settings"]
    assert (settings["area"], settings["stations"]) == ([10, 10], [DOOR])


def test_the_settings_of_version_1_open_and_no_other_file_is_replaced(tmp_path):
    (tmp_path / "state").mkdir()
    path = shutil.copy(ROOT / "tests/stored/page-settings-1.json", tmp_path / "state/settings.json")
    with hosted(tmp_path, room()) as client:
        assert client.status()["settings"] == OF_ROOM | {"plan": None}
    for text, cause in ('{"version": 2}', "later release"), ("[]", "mend it"), ("{", "mend it"):
        path.write_text(text)
        with pytest.raises(nf.NearfieldError, match=cause), hosted(tmp_path):
            pass
        assert path.read_text() == text


def test_a_second_program_neither_takes_nor_overwrites_the_first_one_s_settings(tmp_path):
    with hosted(tmp_path, room()) as first:
        first.set("area", [9, 7]), first.raw("PUT", "/api/plan", picture())
        with pytest.warns(nf.NearfieldWarning, match="its own"), hosted(tmp_path, room()) as second:
            assert second.status()["settings"]["area"] == [8, 6]
            assert "will not keep any" in second.status()["warnings"][0]["text"]
            second.set("area", [10, 8]), second.raw("PUT", "/api/plan", picture("JPEG"))
            assert second.raw("GET", "/api/plan")[1] == picture("JPEG")
        assert not second.service.state.folder.exists()
    with hosted(tmp_path, room()) as again:
        assert again.status()["settings"]["area"] == [9, 7]
        assert again.raw("GET", "/api/plan")[1] == picture()


def test_a_setting_that_cannot_be_saved_is_used_and_the_page_says_so(tmp_path):
    (tmp_path / "file").touch()
    with hosted(tmp_path, room(), state=tmp_path / "file" / "state") as client:
        with pytest.warns(nf.NearfieldWarning, match="restart will lose"):
            assert client.set("area", [9, 7]) == [9, 7]
        assert "restart will lose" in client.status()["warnings"][0]["text"]


@pytest.mark.parametrize("stored", [False, True])
def test_fixes_by_time_and_name_as_json_and_csv(tmp_path, stored):
    start = round(time.time()) - 500
    with hosted(tmp_path, room(), history=stored and tmp_path / "fixes.db") as client:
        assert client.fixes() == [] and client.status()["history"]["span"] is None
        client.set("areas", [KITCHEN])
        for k in range(450):
            client.service.publish(
                position(k / 50, 1, time=start + k, name=[AWKWARD, "cat"][k % 2])
            )
        client.await_status(lambda status: status["history"]["span"] == [start, start + 449])
        assert [fix["time"] - start for fix in client.fixes()] == list(range(350, 450))
        assert len(client.fixes("from=0")) == 450
        some = client.fixes(f"from={start + 196}&to={start + 204}&name=cat")
        assert [fix["sources"][0].get("area") for fix in some] == ["kitchen"] * 2 + [None] * 2
        assert some[0] == position(3.94, 1, time=start + 197, name="cat") | {
            "sources": some[0]["sources"],
            "bearings": some[0]["bearings"],
        }
        text = client.raw("GET", f"/api/fixes.csv?to={start + 299}")[1].decode()
    rows = list(csv.DictReader(text.splitlines()))
    assert [float(row["x_m"]) for row in rows] == pytest.approx(np.arange(300) / 50)
    assert rows[0]["name"] == f"'{AWKWARD}" and rows[0]["area"] == "kitchen"


def test_an_area_need_not_be_convex_and_the_last_one_drawn_wins():
    hall = {"name": "hall", "corners_m": [[0, 0], [6, 0], [6, 6], [5, 6], [5, 1], [0, 1]]}
    places = (5.5, 5), (3, 0.5), (3, 2), (4.5, 2), (-1, 0.5)
    assert [area_of(*p, [KITCHEN, hall]) for p in places] == ["hall", "hall", "kitchen", None, None]


def test_the_outline_holds_95_percent_of_the_errors(tmp_path):
    rng, fix = np.random.default_rng(0), position(3, 2)
    fix["sources"][0]["correlation"] = -0.7
    with hosted(tmp_path) as client:
        client.service.publish(fix)
        [[source]] = (each["sources"] for each in client.fixes("drawn=1"))
    drawn = [{"name": "in", "corners_m": source["outline_m"]}]
    errors = rng.multivariate_normal([3, 2], [[0.09, -0.021], [-0.021, 0.01]], 10_000)
    assert np.mean([bool(area_of(*each, drawn)) for each in errors]) == pytest.approx(
        0.95, abs=0.012
    )


def test_every_status_has_words():
    assert {*NAMES, "predicted", "range_predicted"} == words.statuses(fused=False).keys()
    assert {"ok", "ambiguous", "poor_fit", "no_position"} <= words.statuses(fused=True).keys()


def aggregated(client, query=""):
    """What DF-Aggregator makes of doa.xml."""
    root = ElementTree.fromstring(client.raw("GET", f"/doa.xml{query}")[1])
    place = [
        float(root.findtext(f"LOCATION/{key}")) for key in ("LATITUDE", "LONGITUDE", "HEADING")
    ]
    return {
        "id": root.findtext("STATION_ID"),
        "time": int(root.findtext("TIME")),
        "mhz": float(root.findtext("FREQUENCY")),
        "place": place[:2],
        "compass": (place[2] + 360 - float(root.findtext("DOA"))) % 360,
        "used": float(root.findtext("PWR")) >= 10 and int(root.findtext("CONF")) >= 10,
    }


def test_df_aggregator_gets_an_array_s_compass_bearing(tmp_path):
    with hosted(tmp_path, Controls(CIRCLE)) as client:
        assert not aggregated(client)["used"]
        client.set("location", SHARED["location"])  # +x is east, so θ = 60° is 30° by the compass.
        fix = located(60, 0.8) | {"time": START, "station": AWKWARD}
        client.service.publish(fix)
        found = aggregated(client)
        assert found.pop("compass") == pytest.approx(30, abs=0.5)
        assert found == {
            "id": AWKWARD,
            "time": 1000 * START,
            "mhz": 868,
            "place": [50, 8],
            "used": True,
        }
        doubted = [fix["sources"][0] | {"status": "poor_fit"}]
        client.service.publish(fix | {"time": START + 1, "sources": doubted})
        assert not aggregated(client)["used"]


def test_df_aggregator_gets_each_station_of_a_room(tmp_path):
    with hosted(tmp_path, room()) as client:
        client.set("location", {"latitude_deg": 60, "longitude_deg": 0, "heading_deg": 0})
        client.service.publish(position(0.7, 4))
        found = aggregated(client, "?station=door")
        # +x is north, so +y is west. A degree is 111.2 km, and half that along this parallel.
        assert found["compass"] == pytest.approx(270) and found["used"]
        assert found["place"] == pytest.approx([60 + 0.7 / 111.2e3, -0.6 / 55.6e3], abs=1e-7)
        assert not aggregated(client, "?station=desk")["used"]
        assert client.raw("GET", "/doa.xml?station=attic")[0] == 400


def test_a_walk_finds_the_headings_and_only_accepting_them_changes_any(tmp_path):
    turned = [nf.Station(s.name, s.x_m, s.y_m, s.heading_deg + 15) for s in THREE]
    with hosted(tmp_path, own := room(turned, live=False)) as client:
        client.calibrate("walk")
        assert "carry it all round" in client.refusal(
            "POST", "/api/calibration", {"action": "finish"}
        )
        for fix in sorted(heard(THREE, stroll(80), std_deg=1), key=lambda fix: fix["time"]):
            own.fusion.feed(fix)
        assert client.status()["calibration"]["places"] > 50
        assert [each["level"] for each in client.calibrate("finish")["headings"]] == ["ok"] * 3
        assert own.fusion.stations == turned
        assert client.calibrate("accept")["state"] == "idle"
    with hosted(tmp_path, own := room(turned)):
        found = [station.heading_deg for station in own.fusion.stations]
    assert found == pytest.approx([station.heading_deg for station in THREE], abs=2)


def test_a_stalled_viewer_holds_up_no_other_and_has_a_bounded_backlog(tmp_path, monkeypatch):
    made = []
    monkeypatch.setattr(viewers, "_TICK_S", 0.002)
    original = viewers.Viewers.__init__
    monkeypatch.setattr(
        viewers.Viewers, "__init__", lambda s, *a: (made.append(s), original(s, *a))[1]
    )

    async def watch(client):
        async with aiohttp.ClientSession() as session:
            viewer = await session.ws_connect(f"http://{HOST}:{client.port}/api/live")
            for k in range(100):
                fix = position(k, 1, time=START + k)
                client.service.publish(fix | {"sources": 40 * fix["sources"]})
                while not (await viewer.receive_json()).get("fixes"):
                    pass

    with hosted(tmp_path) as client, client.viewer():
        until(lambda: made[0]._waiting)
        [(backlog, _)] = made[0]._waiting.values()
        asyncio.run(asyncio.wait_for(watch(client), 60))
        assert len(backlog) == backlog.maxlen < 50
