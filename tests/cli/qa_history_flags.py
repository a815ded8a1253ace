"""--history, --keep and --mqtt, from a simulated radio to the file and the broker."""

import contextlib
import subprocess
import sys
import time

import pytest
from gnuradio.nearfield.io.history import History
from gnuradio.nearfield.io.mqtt.address import PASSWORD_VARIABLE
from gnuradio.nearfield.io.stations_file import write_stations

from support.broker import USER, Mosquitto
from support.flowgraphs import TIMEOUT_S, until
from support.radios import HOST, Heimdall, closed_port
from support.recordings import strict_json_lines
from support.stations import THREE, kraken_frames
from support.stored_fixes import of_array

PLACE = 3 + 2.5j


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_demo_appends_and_deletes_what_is_too_old(nearfield):
    def stored():
        return strict_json_lines(nearfield("history", "fixes.db", "--json").out)

    with contextlib.closing(History("fixes.db")) as history:
        for age_s in 7200, 60:
            history.add(of_array(time.time() - age_s, name=str(age_s)))
    flags = "--frames", 1, "--json", "--history", "fixes.db"
    [printed] = strict_json_lines(nearfield("demo", *flags).out)
    *old, new = stored()
    assert [fix["name"] for fix in old] == ["7200", "60"]
    assert new["sources"][0]["x_m"] == pytest.approx(printed["sources"][0]["x_m"], rel=1e-5)
    assert nearfield("demo", *flags, "--keep", "1h").code == 0
    assert [fix.get("name") for fix in stored()][:2] == ["60", None]


def test_locating_goes_on_without_the_broker(nearfield):
    with closed_port() as holder:
        place = f"{HOST}:{holder.getsockname()[1]}"
        code, out, err = nearfield("demo", "--json", "--mqtt", f"mqtt://pi:hush@{place}")
    assert code == 0 and len(strict_json_lines(out)) == 7
    assert err.count(f"{place}/nearfield cannot be reached") == 1 and "hush" not in err


def test_from_two_stations_through_the_broker_to_a_tracker(nearfield, tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "hush")
    with (tmp_path / "room.csv").open("w") as table:
        write_stations(THREE[:2], table)
    with contextlib.ExitStack() as stack:

        def started(*words):
            command = [sys.executable, "-m", "gnuradio.nearfield", *words, "--mqtt", url]
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        broker = stack.enter_context(Mosquitto(tmp_path, password="hush"))
        url, heard = broker.url.replace("//", f"//{USER}@"), broker.listen()
        fuse = started("fuse", url, "--stations", "room.csv", "--history", "fixes.db")
        for station in THREE[:2]:
            radio = stack.enter_context(Heimdall(kraken_frames(station, PLACE))).flags
            flags = "--circle", "13.2cm", "--snapshots", "2048", "--names", "keys=868M"
            started("live", *radio, *flags, "--station", station.name)

        def arrived():
            return any(
                abs(complex(each.get("x_m", 0), each.get("y_m", 0)) - PLACE) < 0.15
                for each in heard.values("nearfield/trackers/keys/attributes")
            )

        until(arrived)
        fuse.terminate()
        fuse.wait(TIMEOUT_S)
        heard.await_last("nearfield/trackers/keys/status", "offline")
    stored = strict_json_lines(nearfield("history", "fixes.db", "--name", "keys", "--json").out)
    assert stored[-1]["time"] in {each["time"] for each in heard.values("nearfield/positions")}
