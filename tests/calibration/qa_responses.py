"""References without samples: a response, a covariance, and a table of responses."""

import functools

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.io.responses_file import read_responses

from support.builds import Build
from support.lines import line, wavefront
from support.receivers import DIPOLES, GAINS, heard
from support.recordings import assert_refused, write_sigmf

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

ARRAY = nf.Array(line(5), wavelength=1)
PLACES = (60, 3), (110, 4), (85, np.inf)
HEADING = "theta_deg,range_wavelengths," + ",".join(f"re{m},im{m}" for m in range(5))


def response(theta_deg, r):
    return GAINS * (DIPOLES @ wavefront(line(5), theta_deg, min(r, 1e6)))


def table(path, theta_deg, r, responses):
    rows = np.c_[theta_deg, r, np.ascontiguousarray(responses).view(float)]
    np.savetxt(path, rows, delimiter=",", header=HEADING)
    return path


@pytest.mark.parametrize(
    "form",
    [
        lambda b: 1e-9j * b,
        lambda b: list(b),
        lambda b: np.outer(b, b.conj()),
        lambda b: nf.covariance(heard(b, snr_db=30)),
    ],
)
def test_a_reference_may_be_a_response_or_a_covariance(form):
    found = nf.calibrate(ARRAY, references=[(form(response(*at)), *at) for at in PLACES])
    np.testing.assert_allclose(found.gains, GAINS, atol=0.02)
    assert not found.has_delays


@pytest.mark.parametrize(
    "first, words",
    [
        (np.zeros(5), "not all zero"),
        (np.full(5, np.nan), "finite"),
        (np.ones(4), "shaped"),
        (np.eye(5), "no signal"),
        (sum(np.outer(b, b.conj()) for b in map(response, (40, 120), (3, 3))), "more than one"),
    ],
)
def test_one_that_is_of_no_use_is_refused(first, words):
    with pytest.raises(nf.NearfieldError, match=f"reference 1 .*{words}"):
        nf.calibrate(ARRAY, references=[(first, 50, 3), (response(110, 4), 110, 4)])


@functools.cache
def turned():
    """Antennas with radials, and their responses to a source that is far away."""
    own, theta_deg = Build("circle", "radials", 3), np.arange(0, 360, 10.0)
    return own, theta_deg, own.at(theta_deg, 0 * theta_deg + 500).responses


def test_a_turntable_s_far_responses_give_ranges_close_by(nearfield, tmp_path):
    own, theta_deg, responses = turned()
    path = table(tmp_path / "$a_b$.csv", theta_deg, theta_deg + np.inf, responses * own.gains)
    radius = f"{np.linalg.norm(own.array.points_m[0])}m"
    flags = "--frequency", "868M", "--circle", radius, "-o", tmp_path / "c.json"
    outcome = nearfield("calibrate", "--responses", path, *flags, "--plot", tmp_path / "c.svg")
    assert outcome.code == 0 and "coupling: pattern" in outcome.out, outcome.err
    assert "$a_b$.csv" in (tmp_path / "c.svg").read_text()
    record = own.checked(nf.load_calibration(tmp_path / "c.json"))
    assert (record.median < [0.3, 0.05]).all() and (record.covered.mean(axis=0) >= 0.85).all()


@pytest.mark.parametrize("receivers, words", [(1, "to leave out"), (GAINS, "to include")])
def test_a_splitter_adds_its_receivers_to_a_table_that_lacks_them(
    nearfield, tmp_path, receivers, words
):
    responses = [response(*at) / GAINS * receivers for at in PLACES]
    path = table(tmp_path / "t.csv", *np.transpose(PLACES), responses)
    splitter = write_sigmf(tmp_path / "s", heard(GAINS, snr_db=30).astype("c8"))
    outcome = nearfield(
        "calibrate", "--responses", path, "--splitter", splitter, "-o", tmp_path / "c"
    )
    assert outcome.code == 0 and words in outcome.err
    np.testing.assert_allclose(nf.load_calibration(tmp_path / "c").gains, GAINS, atol=0.02)


@pytest.mark.parametrize(
    "content",
    [
        b"use,theta_deg,range_m,re0,im0,re1,im1\nwalk,60.5,1.5,1,-2,0.003,4\n",
        "Mast 2\n\nIm 2;Re 2;Range (cm);Angle;Im 1;Re 1\r\n4;3e-3;150;60,5;\u22122;1,0\r\n".encode(
            "utf-16"
        ),
        b"# theta_deg range_mm re0 im0 re1 im1\n60.5 1500 1 -2 0.003 4\n",
        b"azimuth\tdistance\treal_0\timag_0\treal_1\timag_1\ndeg\tcm\n60.5\t150\t+1\t-2\t.003\t4\n",
    ],
)
def test_a_table_is_read_as_people_write_it(tmp_path, content):
    from gnuradio.nearfield.cli.flags.options import parse_angle
    from gnuradio.nearfield.model.units import parse_length

    (tmp_path / "t.csv").write_bytes(content)
    [row] = read_responses(tmp_path / "t.csv")
    assert (parse_angle(row.theta, ""), parse_length(row.distance, None)) == (60.5, 1.5)
    assert row.response.tolist() == [1 - 2j, 0.003 + 4j]


def test_the_command_names_what_is_wrong_with_a_table(nearfield, tmp_path):
    path, ones = tmp_path / "t.csv", ",1,0" * 5
    flags = "calibrate", "--responses", path, "-o", tmp_path / "c.json"
    for text, words in [
        ("60,3" + ones, "no heading"),
        (HEADING, "nothing under"),
        (HEADING.removesuffix(",im4") + "\n60,3", "both parts"),
        (HEADING.replace("re3", "re2") + "\n60,3" + ones, "both parts"),
        (f"{HEADING}\n60,3{ones}\n70,3{ones},1", "line 3"),
        (f"{HEADING}\n60,3{ones[:-1]}nan", "finite"),
        (f"{HEADING}\n60,3{ones[:-1]}1e999", "finite"),
        (f"{HEADING}\n60,3{ones.replace('1', '0')}", "line 2"),
        (f"{HEADING}\n60,-3{ones}", "line 2"),
        (f"{HEADING}\n200,3{ones}", "line 2"),
        (f"use,{HEADING}\nTotal,60,3{ones}", "take it out"),
        (f"{HEADING}\n60,3,0,0{ones[4:]}\n90,3,0,0{ones[4:]}", "channel 0 is zero"),
    ]:
        path.write_text(text)
        assert_refused(nearfield(*flags, "--frequency", "868M"), words)
    assert_refused(nearfield(*flags), "--frequency")
    assert_refused(nearfield(*flags, "--walk", path), "only a --splitter")
    assert_refused(nearfield(*flags[:-1], path, "--force"), "input")
    assert [*tmp_path.iterdir()] == [path]
