"""Fixes and trackers through a real mosquitto, and its restart."""

import contextlib
import json
import re
import signal
import subprocess
import sys
import time

import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.io.mqtt import connection, publisher
from gnuradio.nearfield.io.mqtt.address import PASSWORD_VARIABLE, Address
from gnuradio.nearfield.io.mqtt.home_assistant import Presence
from gnuradio.nearfield.io.mqtt.publisher import Broker
from gnuradio.nearfield.io.results.inlets import Input, Subscriber

from support.broker import USER, Mosquitto
from support.flowgraphs import until
from support.stations import THREE, fix, source
from support.stored_fixes import of_array, of_room

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.nearfield.errors.NearfieldWarning")
NOW, SECRET = time.time() // 1, "hush:/ #?=@hush"
KEYS = "nearfield/trackers/keys"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(publisher, "_UPDATE_S", 0.02)
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server


def opened(url):
    return contextlib.closing(Broker(url))


def test_each_kind_of_fix_has_its_topic_and_only_a_stations_are_all_sent(mosquitto):
    heard, times = mosquitto.listen(), [NOW + k / 100 for k in range(100)]
    with opened(f"{mosquitto.url}/my home/") as broker:
        for seconds in times:
            broker.send(of_array(seconds)), broker.send(of_room(seconds + 1))
            broker.send(of_array(seconds, station="a/+#", name="keys"))
        broker.send({})
    until(lambda: len(heard.messages) == 120)
    assert heard.values("my home/fixes") == list(map(of_array, times[::10]))
    assert heard.values("my home/positions") == [of_room(each + 1) for each in times[::10]]
    assert [each["time"] for each in heard.values("my home/stations/a_2f_2b_23")] == times


def test_a_tracker_from_discovery_to_silence_and_the_end(mosquitto):
    heard = mosquitto.listen()
    with opened(f"{mosquitto.url}?away=0.5") as broker:
        until(
            lambda: (
                broker.send(of_room(NOW, name="keys", area="Küche"))
                or heard.texts(KEYS + "/status")
            )
        )
        [config] = heard.values("homeassistant/device_tracker/+/+/config")
        [sensor] = heard.values("homeassistant/sensor/+/+/config")
        assert config["device"]["name"] == "keys" and config["unique_id"] != sensor["unique_id"]
        assert heard.texts(sensor["state_topic"])[0] == "Küche"
        found = heard.values(config["json_attributes_topic"])[0]
        assert (found["x_m"], found["y_m"], found["in_zones"]) == (3, 2, ["zone.home"])
        heard.await_last(config["state_topic"], "not_home")
        assert heard.texts(config["availability_topic"]) == ["online"]

        heard.client.publish("homeassistant/status", "online")
        until(lambda: len(heard.texts(config["availability_topic"])) == 2)
        assert heard.values("homeassistant/device_tracker/#") == [config, config]
        heard.client.publish(config["availability_topic"], "offline", retain=True)
        until(lambda: heard.texts(config["availability_topic"])[2:] == ["offline", "online"])
    heard.await_last(config["availability_topic"], "offline")
    mosquitto.listen().await_last(config["availability_topic"], "offline")


def test_only_trusted_positions_move_a_tracker():
    presence = Presence(away_s=300)

    def state(now, *fixes):
        for each in fixes:
            presence.add(each, now)
        return presence.state(now)[0]

    hall, bath = of_room(NOW, area="hall"), of_room(NOW, area="bath")
    assert state(0, of_array(NOW, None), of_array(NOW, "weak")) == "not_home"
    assert state(1, of_array(NOW, "range_unresolved")) == "home"
    assert state(2, hall, hall, bath) == "hall"
    doubted = [of_room(NOW, status=s, area="bath") for s in ("ambiguous", "poor_fit", "predicted")]
    assert state(200, *doubted, bath | {"sources": bath["sources"] * 2}) == "hall"
    assert (state(301), state(303), state(499), state(501)) == ("hall", "home", "home", "not_home")
    assert (state(600, bath), state(601, of_room(NOW))) == ("bath", "home")


def test_names_stay_text_and_never_collide(mosquitto):
    heard, names = mosquitto.listen(), ["a/b", "a_b", "a_2fb", "a b", "A b", "#", "+", "Ключи🔑"]
    with opened(f"{mosquitto.url}/a/b") as broker:
        for name in names:
            broker.send(of_room(NOW, name=name))
        until(lambda: len(heard.texts("a/b/trackers/+/status")) == len(names))
    configs = heard.values("homeassistant/device_tracker/+/+/config")
    assert sorted(each["device"]["name"] for each in configs) == sorted(names)
    for key in "unique_id", "state_topic":
        assert len({each[key] for each in configs}) == len(names)
    # Home Assistant ignores a discovery topic with any other character.
    topics = [topic for topic, _ in heard.messages if topic.endswith("config")]
    assert all(re.fullmatch(r"[a-zA-Z0-9_/-]+", topic) for topic in topics)


def test_a_kill_makes_its_trackers_unavailable(mosquitto):
    heard = mosquitto.listen()
    code = (
        "from gnuradio.nearfield.io.mqtt.publisher import Broker; "
        f"Broker({mosquitto.url!r}).send({of_room(NOW, name='keys')}); input()"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as process:
        heard.await_last(f"{KEYS}/status", "online")
        process.kill()
    heard.await_last(f"{KEYS}/status", "offline")


def test_stations_are_fused_and_tracked_across_a_restart_with_a_password(tmp_path):
    fusion, place = nf.Fusion(THREE, live=True, names="keys=868M"), 3 + 2.5j
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(Mosquitto(tmp_path, password=SECRET))
        url = server.url.replace("//", f"//{USER}:{SECRET}@")
        inputs = [Input.of(f"{station.name}={url}", fusion) for station in THREE]
        assert len({each.place for each in inputs}) == 3 and "hush" not in repr(inputs)
        subscriber = stack.enter_context(contextlib.closing(Subscriber(inputs, fusion)))
        broker = stack.enter_context(opened(url))

        def all_three_are_fused():
            marks = {"time": time.time(), "frequency_hz": 868e6}
            for station in THREE:
                broker.send(fix(station, 0, source(station, place)) | marks)
            time.sleep(0.1)
            for each in subscriber.receive():
                broker.send(each.to_dict())
                if each.time > began and each.sources and len(each.sources[0].stations) == 3:
                    return abs(each.sources[0].place - place) < 0.05

        for _ in range(2):
            heard, began = server.listen(), time.time()
            until(all_three_are_fused)
            heard.await_last(f"{KEYS}/status", "online")
            assert heard.texts("homeassistant/device_tracker/#") and broker.problem is None
            server.stop()
            until(lambda: broker.problem)
            assert server.url in broker.problem and "hush" not in broker.problem
            server.start()
    assert fusion.counts["skipped"] == 0


def test_a_fusion_reads_neither_positions_nor_what_the_broker_kept(mosquitto):
    fusion, heard = nf.Fusion(THREE, live=True), mosquitto.listen()
    seen = fix(THREE[0], 0, source(THREE[0], 3 + 2j)) | {"time": time.time()}
    heard.client.publish("nearfield/stations/door", json.dumps(seen), 1, True).wait_for_publish()
    with contextlib.closing(Subscriber([Input.of(mosquitto.url, fusion)], fusion)) as subscriber:
        with opened(mosquitto.url) as broker:
            broker.send(of_room(NOW)), broker.send(of_array(NOW + 1))
        until(lambda: heard.texts("nearfield/fixes"))
        for message in b"\x7f", b" " * 300_000, json.dumps(seen):
            heard.client.publish("nearfield/stations/door", message)
        until(lambda: subscriber.receive() is None or fusion.counts["fixes"])
    assert (fusion.counts["fixes"], fusion.counts["skipped"]) == (1, 2)


def test_a_stalled_broker_costs_no_growing_memory_and_no_hang(mosquitto, monkeypatch):
    monkeypatch.setattr(connection, "_PATIENCE_S", 0.2)
    monkeypatch.setattr(connection, "_BACKLOG", 50)
    with opened(mosquitto.url) as broker:
        until(lambda: broker._connection._up)
        mosquitto.process.send_signal(signal.SIGSTOP)
        for _ in range(1000):
            broker.send(of_array(NOW, station="door", padding="x" * 50_000))
        assert 0 < len(broker._connection._client._out_packet) <= 50


def test_tls_and_a_password_from_the_environment(tmp_path, monkeypatch):
    with Mosquitto(tmp_path, password=SECRET, tls=True) as server:
        url, heard = server.url.replace("//", f"//{USER}@"), server.listen()

        def refused(cause):
            with pytest.warns(nf.NearfieldWarning, match=cause), opened(url) as broker:
                until(lambda: cause in broker.problem)

        refused("is not trusted")
        monkeypatch.setenv("SSL_CERT_FILE", str(server.certificate))
        refused("check the user and the password")
        monkeypatch.setenv(PASSWORD_VARIABLE, SECRET)
        with opened(url) as broker:
            until(lambda: broker.send(of_array(time.time())) or heard.texts("nearfield/fixes"))


def test_urls():
    plain = Address.of("mqtt://broker.local")
    assert (str(plain), plain.away_s) == ("mqtt://broker.local:1883/nearfield", 300)
    full = Address.of("mqtts://me%40home:p%25@w@[::1]/a/b?away=60")
    assert (str(full), full.away_s) == ("mqtts://[::1]:8883/a/b", 60)
    assert (full.user, full.password) == (b"me@home", b"p%@w")


@pytest.mark.parametrize(
    "url",
    [
        "mqtt://pi:hush",
        "mqtt://pi:hush@",
        "mqtt://pi:hu=sh hush@127.0.0.1:port",
        "mqtt://pi:hush@127.0.0.1:99999",
        "mqtt://pi:hush@127.0.0.1/a/#",
        "mqtt://:hush@127.0.0.1",
        "mqtt:/pi:hush@127.0.0.1",
        "mqqt://pi:hush@127.0.0.1",
        "pi:hush@127.0.0.1",
    ],
)
def test_no_error_shows_a_password(nearfield, tmp_path, url):
    with pytest.raises(nf.NearfieldError, match="URL") as refusal:
        Address.of(url)
    assert "hush" not in str(refusal.value)
    (table := tmp_path / "room.csv").write_text("name,x_m,y_m,heading_deg\ndoor,0,0,0\n")
    for words in (
        ["fuse", url, "--stations", table],
        ["fuse", f"door={url}", "--stations", table],
        ["demo", "--mqqt", url],
        ["demo", "--frames", url],
        [url],
    ):
        code, out, err = nearfield(*words)
        assert code and "hush" not in out + err and err.startswith("error: ")
