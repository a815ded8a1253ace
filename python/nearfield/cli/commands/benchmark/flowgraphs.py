"""The blocks in running flowgraphs, against GNU Radio's own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from gnuradio import analog, blocks, gr

from ....blocks.covariance_accumulator import covariance_accumulator
from ....blocks.localizer_sink import localizer_sink
from ....blocks.pipeline_sink import pipeline_sink
from ....blocks.runtime.flowgraph import run_flowgraph
from ....blocks.sources.ula_source import ula_source
from ....errors import NearfieldError
from ....model.array import Array
from ....model.simulation import Simulator, Source
from .timing import Job, Row, compare

_FRAME = 8192
_ARRAY = Array.ula(5, wavelength=1)
_SCENE = [Source(50, 3.3)]

_Ports = list[tuple[Any, int]]


def _job(sources: Callable[[Any, int], _Ports], frames: int, into: Callable[[], list[Any]]) -> Job:
    """Sources into a chain of blocks that ends in a sink; or, if it is empty, into null sinks."""

    def run() -> None:
        top = gr.top_block()
        ports = sources(top, frames * _FRAME)
        chain = into()
        if len(chain) > 1:
            top.connect(*chain)
        for index, port in enumerate(ports):
            top.connect(port, (chain[0], index) if chain else blocks.null_sink(8))
        if run_flowgraph(top, *(chain or [ports[0][0]])):
            raise KeyboardInterrupt
        if chain and chain[-1].counts["fixes"] != frames:
            raise NearfieldError("the benchmark's flowgraph lost frames: please report this")

    return Job(run, frames * _FRAME)


def _limited(top: Any, sources: list[Any], samples: int) -> _Ports:
    heads = [blocks.head(gr.sizeof_gr_complex, samples) for _ in sources]
    for source, head in zip(sources, heads, strict=True):
        top.connect(source, head)
    return [(head, 0) for head in heads]


def flowgraph_rows(rounds: int) -> Iterator[Row]:
    recorded = Simulator(_ARRAY, _SCENE, coupling="banded:3").generate(_FRAME).tolist()

    def looped(top: Any, samples: int) -> _Ports:
        return _limited(top, [blocks.vector_source_c(row, True) for row in recorded], samples)

    def simulated(top: Any, samples: int) -> _Ports:
        source = ula_source(_ARRAY, _SCENE, coupling="banded:3", length=samples)
        return [(source, port) for port in range(_ARRAY.elements)]

    def noise(top: Any, samples: int) -> _Ports:
        seeds = range(1, _ARRAY.elements + 1)
        return _limited(
            top, [analog.noise_source_c(analog.GR_GAUSSIAN, 1, s) for s in seeds], samples
        )

    def basic() -> list[Any]:
        return [covariance_accumulator(_ARRAY.elements, _FRAME), localizer_sink(_ARRAY)]

    def whole() -> list[Any]:
        return [pipeline_sink(_ARRAY, snapshots=_FRAME)]

    ours, baseline = (_job(looped, 8000, into) for into in (basic, list))
    yield compare("flowgraph, 5 channels", "ns/sample", ours, baseline, rounds, most_ratio=1 / 0.6)
    ours, baseline = (_job(looped, 2000, into) for into in (whole, list))
    yield compare("pipeline_sink, 5 channels", "ns/sample", ours, baseline, rounds)
    ours, baseline = (_job(sources, 400, list) for sources in (simulated, noise))
    yield compare("ula_source, 5 channels", "ns/sample", ours, baseline, rounds, most_ratio=1)
