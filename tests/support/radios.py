"""Stand-ins for radios: a Heimdall server and a ZeroMQ sender on 127.0.0.1, and drivers' blocks."""

import contextlib
import itertools
import select
import socket
import struct
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.flowgraphs import blocks, gr, pmt, tag
from support.recordings import HeimdallHeader, heimdall_frame, scene

HOST = "127.0.0.1"
KRAKEN = nf.Array.ula(5, frequency=868e6, spacing=0.17)
#: In a Heimdall script: drop the connection; or hang until the client asks to leave.
CLOSE, STALL = "close", "stall"


class Cut(bytes):
    """In a Heimdall script: part of a frame, after which the next item comes unasked."""


def closed_port():
    """A socket that holds a port on which nothing listens."""
    holder = socket.socket()
    holder.bind((HOST, 0))
    return holder


def frames_of(samples, length, indices=None, **changes):
    """Heimdall frames at 1.2 MS/s, with a few milliseconds of jitter on their times."""
    parts = np.split(samples, samples.shape[1] // length, axis=1)
    for part, index in zip(parts, indices or range(len(parts)), strict=True):
        stamp = 1_700_000_000_000 + round((index + 1) * length / 1200) + index * 7 % 5
        yield heimdall_frame(part, index, **{"stamp": stamp, **changes})


#: What Heimdall holds from before a connection: a source that has since left 120°, 0.3 m.
OLD_FRAME = heimdall_frame(scene(120, 0.3, length=8192), 2**31, stamp=1_600_000_000_000)
DUMMY, CALIBRATION = 1, 3


class Heimdall:
    """Heimdall's two servers, as iq_server.c and hw_controller.py behave.

    Each connection gets two old frames, and then an item of ``script`` for each request. After the
    last come dummy frames, slowly. Each frame takes ``frame_s``, and a client that has closed by
    then kills the DAQ: ``dead`` is set, and both ports close.

    ``link_s`` is how long the network takes over each frame, the old ones too.

    With ``seed``, frames are sent in pieces cut at random. ``requests`` holds what each data
    connection asked, and ``commands`` every control message, which ``on_command`` also gets.
    """

    def __init__(
        self, script, *, seed=None, frame_s=0.0, old=OLD_FRAME, on_command=None, link_s=0.0
    ):
        self.requests, self.commands = [], []
        self.reply, self.dead = b"FNSD", False
        self._script, self._frame_s, self._old = iter(script), frame_s, old
        self._on_command, self._index, self._link_s = on_command, -1, link_s
        self._rng = None if seed is None else np.random.default_rng(seed)
        self._listeners = [socket.create_server((HOST, 0), backlog=n) for n in (5, 1)]
        self.port, self.control_port = (s.getsockname()[1] for s in self._listeners)
        self.ports = {"port": self.port, "control_port": self.control_port}
        self.flags = ["--kraken", f"{HOST}:{self.port}", "--control-port", str(self.control_port)]
        self._open = []
        self._serving = threading.Lock()
        for listener, serve in zip(self._listeners, (self._data, self._control), strict=True):
            threading.Thread(target=self._accept, args=(listener, serve), daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for own in (*self._listeners, *self._open):
            with contextlib.suppress(OSError):
                own.shutdown(socket.SHUT_RDWR)
            own.close()

    def hold_control_port(self):
        """As krakensdr_doa does. Later clients wait in the listening queue, which holds two."""
        self._open.append(client := socket.create_connection((HOST, self.control_port)))
        client.sendall(b"INIT".ljust(128, b"\0"))
        client.recv(128)
        return client

    def survived(self):
        """Whether it is alive, once it is done with its client."""
        with self._serving:
            return not self.dead

    def _accept(self, listener, serve):
        with contextlib.suppress(OSError):
            while True:
                with listener.accept()[0] as client, contextlib.suppress(OSError):
                    self._open.append(client)
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    serve(client)

    def _data(self, client):
        self.requests.append(asked := [])
        old = [self._old] * 2
        with self._serving:
            while True:
                asked.append(client.recv(1024))
                if asked[-1] != (b"streaming" if len(asked) == 1 else b"IQDownload"):
                    return
                item = old.pop() if old else self._next()
                while isinstance(item, Cut):
                    self._send(client, item)
                    item = next(self._script)
                if item is CLOSE:
                    return
                if item is STALL:
                    asked.append(client.recv(1024))
                    return
                if self._link_s:
                    self._send(client, item[:1024])
                    time.sleep(self._link_s)
                    item = item[1024:]
                self._send(client, item)

    def _next(self):
        item = next(self._script, None)
        time.sleep(self._frame_s if item else max(self._frame_s, 0.1))
        item = item or heimdall_frame(np.empty((5, 0)), (self._index + 1) % 2**32, kind=DUMMY)
        if len(item) >= 1024:
            self._index = HeimdallHeader.from_buffer_copy(item[:1024]).index
        return item

    def _send(self, client, content):
        cuts = []
        if self._rng:
            cuts = sorted(
                [*self._rng.integers(0, 1030, 3), *self._rng.integers(0, len(content), 5)]
            )
        try:
            for first, last in zip([0, *cuts], [*cuts, None], strict=True):
                _check_open(client)
                client.sendall(memoryview(content)[first:last])
                if cuts:
                    time.sleep(0.0005)
        except OSError:  # SIGPIPE
            self.dead = True
            self.__exit__()
            raise

    def _control(self, client):
        while message := client.recv(128):
            self.commands.append(message)
            if message.startswith(b"EXIT"):
                return
            time.sleep(self._frame_s)
            if self._on_command:
                self._on_command(message)
            self._send(client, self.reply.ljust(128, b"\0"))


def _check_open(client):
    poll = select.poll()
    if client.fileno() >= 0:
        poll.register(client, select.POLLRDHUP)
    if poll.poll(0):
        raise BrokenPipeError


class Daq:
    """Endless frames of ``samples``, tuned as delay_sync.py has it. Give Heimdall ``command`` too.

    A new frequency starts a calibration, and ``calibrating`` frames of one are left at the start.
    FREQ during one, or with the present frequency, leaves wrong phases: ``spoiled``.
    """

    def __init__(self, samples, frequency, *, calibrating=0):
        self.samples, self.frequency, self.calibrating = samples, frequency, calibrating
        self.spoiled, self.retunes = False, []

    def command(self, message):
        if message.startswith(b"FREQ"):
            (hertz,) = struct.unpack_from("<Q", message, 4)
            self.spoiled |= self.calibrating > 0 or hertz == self.frequency
            self.calibrating = 10 * (hertz != self.frequency)
            self.frequency = hertz
            self.retunes.append(hertz)

    def __iter__(self):
        for index in itertools.count():
            busy = {"kind": CALIBRATION, "iq_sync": 0, "noise_source": 1, "state": 4}
            state = busy if self.calibrating else {}
            self.calibrating -= bool(state)
            yield heimdall_frame(self.samples, index, frequency=self.frequency, **state)


def zeromq_message(samples, offset, tags=()):
    """As GNU Radio's sinks lay it out; ``tags`` are (item, key, PMT)."""
    parts = [struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags))]
    for item, key, value in tags:
        parts += [struct.pack("<Q", item)]
        parts += [pmt.serialize_str(part) for part in (pmt.intern(key), value, pmt.PMT_F)]
    return b"".join([*parts, np.ascontiguousarray(samples.T).tobytes()])


@contextlib.contextmanager
def zeromq_sender(messages):
    """The address of a PUSH socket that sends these to whoever connects."""
    zmq = pytest.importorskip("zmq")
    done = threading.Event()

    def send():
        for message in messages:
            while not push.poll(20, zmq.POLLOUT):
                if done.is_set():
                    return
            push.send(message)

    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.linger = 0
        push.bind(f"tcp://{HOST}:0")
        address = push.last_endpoint.decode()
        sender = threading.Thread(target=send, daemon=True)
        sender.start()
        try:
            yield address
        finally:
            done.set()
            sender.join()


def _fits(value, annotation):
    name = annotation.rpartition(".")[2]
    if annotation.lower().startswith(("list[", "collections.abc.sequence[")):
        inner = annotation[annotation.index("[") + 1 : -1]
        return isinstance(value, list) and all(_fits(item, inner) for item in value)
    if "float" in name.lower():
        return type(value) in (int, float)
    if "SupportsInt" in annotation or "SupportsIndex" in annotation:
        return type(value) is int
    return name in [kind.__name__ for kind in type(value).__mro__]


def check_call(binding, name, arguments):
    """Raise TypeError unless one overload in the method's pybind11 signature takes these."""
    for line in getattr(binding, name).__doc__.splitlines():
        if f"{name}(self:" in line:
            parameters = line[line.index("(") + 1 : line.rindex(") ->")].split(", ")[1:]
            kinds = [parameter.split(": ")[1].split(" = ")[0] for parameter in parameters]
            needed = sum(" = " not in parameter for parameter in parameters)
            if needed <= len(arguments) <= len(kinds) and all(map(_fits, arguments, kinds)):
                return
    raise TypeError(f"{binding.__name__}.{name} does not take {arguments}")


class Driver:
    """Takes the place of a driver's source block, plays ``samples``, and opens no device.

    Every call must fit the installed binding. It is kept in ``calls``, and answered from
    ``answers``, whose values are called if they can be.
    """

    def __init__(self, monkeypatch, module, name, samples, tags=(), **answers):
        self.calls, self.answers = [], answers
        self._binding, self._samples, self._tags = getattr(module, name), samples, list(tags)
        monkeypatch.setattr(module, name, self._make)

    def made(self, name):
        return [arguments for called, arguments in self.calls if called == name]

    def _call(self, name, *arguments):
        check_call(self._binding, name, arguments)
        self.calls.append((name, arguments))
        answer = self.answers.get(name)
        return answer(*arguments) if callable(answer) else answer

    def _make(self, *arguments):
        self._call("__init__", *arguments)
        count = len(self._samples)
        self._block = block = gr.hier_block2(
            "driver", gr.io_signature(0, 0, 0), gr.io_signature(count, count, gr.sizeof_gr_complex)
        )
        for port, row in enumerate(self._samples):
            block.connect(blocks.vector_source_c(row, False, 1, self._tags), (block, port))
        names = [name for name in dir(self._binding) if not hasattr(gr.gr_python.sync_block, name)]
        methods = {name: lambda *a, name=name: self._call(name, *a) for name in names}
        return SimpleNamespace(to_basic_block=block.to_basic_block, **methods)


def usrp(monkeypatch, samples, tags=(), *, frequency_hz=5e9, **answers):
    uhd = pytest.importorskip("gnuradio.uhd")
    usual = {
        "get_num_mboards": 1,
        "get_samp_rate": 1e6,
        "get_center_freq": frequency_hz,
        "get_usrp_info": {"mboard_id": "X310", "rx_subdev_name": "UBX RX"},
        "get_time_now": uhd.time_spec(100.0),
        "get_mboard_sensor_names": ["ref_locked"],
        "get_mboard_sensor": SimpleNamespace(to_bool=lambda: True),
        "set_center_freq": SimpleNamespace(target_rf_freq=frequency_hz, actual_dsp_freq=12.5),
    }
    return Driver(monkeypatch, uhd, "usrp_source", samples, tags, **{**usual, **answers})


def soapy(monkeypatch, samples, overflows=(), *, clock_s=None, frequency_hz=5e9, **answers):
    """As gr-soapy tags: at the start, and at each (sample, number lost) of ``overflows``."""
    tags, lost = [], 0
    for sample, count in [(0, 0), *overflows]:
        tags += [tag(sample, "rx_rate", 1e6), tag(sample, "rx_freq", frequency_hz)]
        lost += count
        if clock_s is not None:
            whole, fraction = divmod(clock_s + (sample + lost) / 1e6, 1)
            tags.append(tag(sample, "rx_time", (int(whole), fraction)))
    module = pytest.importorskip("gnuradio.soapy")
    usual = {"get_sample_rate": 1e6, "get_frequency": frequency_hz, "has_gain_mode": True}
    return Driver(monkeypatch, module, "source", samples, tags, **{**usual, **answers})


def kraken_frames():
    y = nf.Simulator(KRAKEN, [(50, 1.2)]).generate(65536)
    return frames_of(y, 65536, frequency=868_000_000)
