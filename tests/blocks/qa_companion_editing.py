"""Mistakes typed into the forms, in the Companion's own model of a flowgraph."""

import logging

import pytest

from support.companion import EXAMPLES, ROOT
from support.flowgraphs import gr

MISTAKES = ["868 MHz", "nonsense", "", "0", "-1", "2.5", "'five'", "[]", "None"]
#: The fields that a number of ports comes from, or that the array's value does.
FIELDS = "array elements frequency_hz spacing positions_m theta_deg range_m snr_db".split()


@pytest.fixture(scope="module")
def platform():
    from gnuradio.grc.core.platform import Platform

    logging.disable(logging.ERROR)  # It logs each variable that it cannot evaluate.
    made = Platform(version=gr.version(), prefs=gr.prefs())
    made.build_library([f"{gr.prefix()}/share/gnuradio/grc/blocks", str(ROOT / "grc")])
    yield made
    logging.disable(logging.NOTSET)


def opened(platform, data):
    graph = platform.make_flow_graph()
    graph.import_data(data)
    return graph


def wires(graph):
    return graph.export_data()["connections"]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_no_mistyped_field_costs_a_wire(platform, path):
    graph = opened(platform, platform.parse_flow_graph(str(path)))
    before = wires(graph)
    ours = [block for block in graph.blocks if block.key.startswith("nearfield")]
    for block, key in [(b, key) for b in ours for key in FIELDS if key in b.params]:
        if key in ("theta_deg", "range_m", "snr_db") and block.key != "nearfield_ula_channel":
            continue
        right = block.params[key].get_value()
        for mistake in MISTAKES[:3] if key in FIELDS[3:] else MISTAKES:
            block.params[key].set_value(mistake)
            graph.rewrite()
            assert wires(graph) == before, (block.name, key, mistake)
        block.params[key].set_value("nonsense")
        assert wires(opened(platform, graph.export_data())) == before, (block.name, key)
        block.params[key].set_value(right)
    graph.rewrite()
    graph.validate()
    assert graph.is_valid() and wires(graph) == before


@pytest.mark.parametrize(
    "key, mistake", [("id", "other"), ("positions_m", "0, 3cm"), ("frequency_hz", "868 MHz")]
)
def test_a_mistake_is_an_error_and_a_large_array_keeps_its_wires(platform, key, mistake):
    graph = opened(platform, platform.parse_flow_graph(str(ROOT / "examples" / "simulation.grc")))
    array, source, frames = map(graph.get_block, ("nearfield_array_0", "source", "accumulator"))
    array.params["layout"].set_value("positions")
    array.params["positions_m"].set_value("list(range(40))")
    graph.rewrite()
    for port in range(5, 40):
        graph.connect(source.sources[port], frames.sinks[port])
    graph.validate()
    assert graph.is_valid()
    before = wires(graph)
    array.params[key].set_value(mistake)
    graph.rewrite()
    graph.validate()
    assert not graph.is_valid() and wires(graph) == before
