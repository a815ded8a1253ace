"""What a stream says of its array is used, or flags the fixes."""

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.flowgraphs import Graph, blocks
from support.receivers import assert_near
from support.recordings import geometry, line, scene, write_sigmf

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

USUAL, PLACES = nf.Array.ula(5, frequency=5e9), line(5, 0.027)


def played(
    tmp_path, array=USUAL, *, points=None, ports=range(5), ahead=None, band=None, **settings
):
    capture = {
        "core:sample_start": 0,
        "core:frequency": 5e9,
        "spatial:element_geometry": points or geometry(PLACES),
    }
    path = write_sigmf(tmp_path / "a", scene(positions=PLACES, length=8192), captures=[capture])
    source, graph, fixes = nf.recording_source(path), Graph(), []
    frames = nf.covariance_accumulator(len(ports), 8192, **band or {})
    for port in range(5):
        if port not in ports:
            graph.connect((source, port), blocks.null_sink(8))
    for number, port in enumerate(ports):
        graph.connect((source, port), *[(ahead, number)] * bool(ahead), (frames, number))
    graph.connect(frames, nf.localizer_sink(array, on_fix=fixes.append, **settings))
    graph.run()
    return fixes[0].sources[0]


@pytest.mark.parametrize("band", [None, {"sample_rate_hz": 1e6, "bandwidth_hz": 3e5}])
def test_a_recording_s_geometry_is_used(tmp_path, band):
    with pytest.warns(nf.NearfieldWarning, match="in place of the array's geometry"):
        assert_near(played(tmp_path, band=band), 50, 0.2)


def test_it_can_be_overridden(tmp_path):
    assert_near(
        played(
            tmp_path,
            nf.Array(PLACES, frequency=5e9),
            points=geometry(line()),
            follow_geometry=False,
        ),
        50,
        0.2,
    )


def test_part_of_the_array_is_recognised_or_flagged(tmp_path):
    ports, right = [0, 1, 3, 4], nf.Array(PLACES, frequency=5e9)
    assert_near(played(tmp_path, right.select(ports), ports=ports), 50, 0.2)
    assert_near(played(tmp_path, nf.Array(PLACES[ports], frequency=5e9), ports=ports), 50, 0.2)
    with pytest.warns(nf.NearfieldWarning, match="not the array's"):
        assert (
            played(tmp_path, nf.Array.ula(4, frequency=5e9), ports=ports).status == "channel_fault"
        )


def test_a_line_s_samples_do_not_pass_for_those_of_the_circle_that_the_stream_names(tmp_path):
    circle = nf.Array.circle(5, frequency=5e9).positions_m.tolist()
    with pytest.warns(nf.NearfieldWarning, match=r"elements at \(0\.0255, 0, 0\)"):
        found = played(tmp_path, points=[{"point": point} for point in circle])
    assert found.status == "poor_fit" and found.elevation_deg is not None


@pytest.mark.parametrize("own", [True, False])
def test_a_calibration_for_another_geometry_is_flagged(tmp_path, own):
    calibration = nf.Calibration(np.ones(5), array=USUAL)
    how = (
        {"calibration": calibration} if own else {"ahead": nf.apply_calibration(USUAL, calibration)}
    )
    with pytest.warns(nf.NearfieldWarning, match="made with them elsewhere"):
        assert played(tmp_path, **how).status == "channel_fault"


def test_a_simulated_source_tells_its_array():
    source = nf.ula_source(nf.Array(PLACES, frequency=5e9), [(50, 0.2)], length=8192)
    graph, frames, fixes = Graph(), nf.covariance_accumulator(5, 8192), []
    graph.join(source, frames, 5)
    graph.connect(frames, nf.localizer_sink(USUAL, on_fix=fixes.append))
    with pytest.warns(nf.NearfieldWarning, match="in place of"):
        graph.run()
    assert_near(fixes[0].sources[0], 50, 0.2)


def test_sample_allows_for_the_overlap_of_another_block_s_frames():
    matrix = nf.covariance(scene()).T.ravel()
    graph, fixes = Graph(), []
    sink = nf.localizer_sink(USUAL, snapshots=2048, overlap=512, on_fix=fixes.append)
    graph.connect(blocks.vector_source_c(np.tile(matrix, 3), False, 25), sink)
    graph.run()
    assert [fix.sample for fix in fixes] == [0, 1536, 3072]
