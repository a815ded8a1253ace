"""Many references: in rooms full of echoes, with one that is wrong, and listed in a file."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.io.references import read_references

from support.bands import gated
from support.lines import line, wavefront
from support.receivers import DIPOLES, GAINS, band, heard
from support.recordings import assert_refused, write_sigmf
from support.rooms import Record, Room, above_floor

CALM = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")


@pytest.mark.filterwarnings("ignore:.*(fits worst by far|fades there)")
@pytest.mark.parametrize("elements, reflection", [(5, 0.35), (9, 0.5)])
def test_a_room_s_residual_is_its_own_and_later_fixes_are_usable(elements, reflection):
    ours, ideal, models = [], [], []
    for seed in range(3):
        room = Room(elements, reflection, seed)
        found = nf.calibrate(room.array, references=room.references())
        assert 0.1 < found.survey.misfit < 0.7
        models.append(found.model)
        ours.append(room.checked(found))
        ideal.append(room.checked(nf.Calibration(room.gains, array=room.array)))
    ours, ideal = Record.joined(ours), Record.joined(ideal)
    assert "none" in models and (ours.median < 1.3 * ideal.median).all()
    assert (ours.covered.mean(axis=0) >= 0.88).all() and ours.wrong.mean() <= 0.02
    assert ours.poor.mean() < 0.1 and ideal.poor.mean() < 0.1


def test_after_a_restart_the_fixes_in_a_room_are_poor_again():
    room = Room(9, 0.2)
    found = nf.calibrate(room.array, references=room.references())
    assert room.checked(found, room.gains[::-1]).poor.all()


def test_a_reference_that_stands_out_in_a_room_is_named_and_has_no_say():
    room = Room(9, 0.1)
    right = room.references(12)
    wrong = [(y, theta + 30 * (k == 1), r) for k, (y, theta, r) in enumerate(right)]
    with pytest.warns(nf.NearfieldWarning, match="reference 2 fits worst by far"):
        found = nf.calibrate(room.array, references=wrong)
    ratios = found.gains / room.gains
    assert np.std(ratios / ratios.mean()) < found.survey.misfit / 2 < 0.1


@pytest.mark.filterwarnings("ignore::gnuradio.nearfield.NearfieldWarning")
@pytest.mark.parametrize(
    "count, spoil",
    [
        (5, lambda y, theta, r: (y, theta, r)),
        (30, lambda y, theta, r: (y[::-1], theta, r)),
        (30, lambda y, theta, r: (y, abs(90 - theta), r)),
    ],
)
def test_too_few_in_a_room_or_all_of_them_wrong_are_refused(count, spoil):
    refusals = []
    for room in (Room(5, 0.35, seed) for seed in range(5) if sum(refusals) < 4):
        try:
            nf.calibrate(room.array, references=[spoil(*each) for each in room.references(count)])
        except nf.NearfieldError as error:
            refusals.append("contradict" in str(error))
    assert sum(refusals) >= 4


@pytest.mark.parametrize("seed", range(10))
def test_a_wrong_spacing_is_not_taken_for_a_room(seed):
    room, (spacing, words) = Room(5, 0.0, seed), [(0.44, "larger"), (0.56, "smaller")][seed % 2]
    with pytest.raises(nf.NearfieldError, match=f"contradict .* 1[0-5] % {words}: .* spacing"):
        array = nf.Array(line(5, spacing), wavelength=1)
        nf.calibrate(array, references=room.references(), coupling="none")


@CALM
def test_references_above_a_floor_fit_it():
    room = Room(5, 0.0)
    room.responses = above_floor(line(5), room.theta_deg, room.r, 3) @ DIPOLES.T
    found = nf.calibrate(room.array, references=room.references(12))
    assert found.model == "dipole" and found.survey.height_m == pytest.approx(3, rel=0.1)
    assert found.survey.misfit == 0 and (room.checked(found).median < [0.1, 0.01]).all()


@pytest.mark.parametrize(
    "content",
    [
        b"file,theta_deg,range_m\na b,60.5,1.5\n",
        "Room 2\n\nRange (cm);Notes;Angle;Recording\r\n150;x;60,5;a b\r\n;;;\r\n".encode("utf-16"),
        b"file,theta_deg,range_cm\n,-,cm\na b,60.5,150\n",
        b"file,theta,range\n,[deg],(cm)\na b,60.5,150\n",
        b'\xef\xbb\xbf# tape\nname\ttheta\tr\n"a b" \t60.5 deg\t1500mm',
    ],
)
def test_a_list_is_read_as_people_write_it(tmp_path, content):
    from gnuradio.nearfield.cli.flags.options import parse_angle
    from gnuradio.nearfield.model.units import parse_length

    (tmp_path / "list.csv").write_bytes(content)
    [row] = read_references(tmp_path / "list.csv")
    place = parse_angle(row.theta, ""), parse_length(row.distance, None)
    assert (row.recording, place) == (tmp_path / "a b", (60.5, 1.5))


def test_the_command_takes_a_list_and_names_the_line_that_is_wrong(nearfield, tmp_path):
    for name, theta_deg, r in ("a", 60, 3), ("b", 110, 4):
        write_sigmf(tmp_path / name, heard(GAINS * wavefront(line(5), theta_deg, r)).astype("c8"))
    listed, head = tmp_path / "list.csv", "file,theta_deg,range_m\n"
    flags = "calibrate", "--references", listed, "-o", tmp_path / "c.json"
    for text, words in [
        ("a,60,0.18\n", "no heading"),
        (head, "lists 0"),
        (head + "a,60\n", "line 2"),
        (head + "a,60,0,18\n", "line 2"),
        (head + "a,60,0.18\nb,far,0.24\n", "line 3"),
        (head + "c,60,0.18\n", "does not exist"),
        ("file;theta_rad;range_m\na;1;0.18\n", "degrees"),
        ("file;theta;range_mm\na;60;1,800\n", "thousands"),
    ]:
        listed.write_text(text)
        assert_refused(nearfield(*flags), words)
    listed.write_text(head + "a,60,3lambda\nb,110,4lambda\n")
    assert_refused(nearfield(*flags[:-1], listed, "--force"), "input")
    assert nearfield(*flags).code == 0
    np.testing.assert_allclose(nf.load_calibration(tmp_path / "c.json").gains, GAINS, atol=0.01)


def pressed(place, seed, first=400_000, offset=0.1):
    """A recording in which a button is held for 30,000 samples."""
    burst = gated(band(seed, 600_000, 0.02, offset), (first, first + 30_000))
    return heard(GAINS * wavefront(line(5), *place), signal=burst, seed=seed)


@pytest.mark.parametrize("neighbour", [None, (0, 600_000), (50_000, 90_000)])
def test_a_reference_s_burst_is_found_wherever_it_is(nearfield, tmp_path, neighbour):
    flags = ["--offset", "100k", "--bandwidth", "30k"] * bool(neighbour)
    for seed, place in enumerate([(60, 3), (110, 4)]):
        samples = pressed(place, seed, 300_000 + 200_000 * seed)
        if neighbour:
            other = gated(3 * band(9, 600_000, 0.02, -0.2), neighbour)
            samples += np.outer(GAINS * wavefront(line(5), 140, 5), other)
        meta = write_sigmf(tmp_path / f"r{seed}", samples)
        flags += ["--reference", meta, place[0], f"{place[1]}lambda"]
    outcome = nearfield("calibrate", *flags, "-o", tmp_path / "c.json")
    assert outcome.code == 0, outcome.err
    np.testing.assert_allclose(nf.load_calibration(tmp_path / "c.json").gains, GAINS, atol=0.02)


def test_a_reference_with_bursts_from_two_places_is_doubted(nearfield, tmp_path):
    meta = write_sigmf(tmp_path / "r", pressed((60, 3), 0, 10_000) + pressed((120, 3), 1, 500_000))
    outcome = nearfield("calibrate", "--reference", meta, 60, "3lambda", "-o", tmp_path / "c.json")
    assert "signals from more than one place" in outcome.err


def test_a_raw_file_s_layout_is_told_from_a_late_burst(nearfield, tmp_path):
    pressed((60, 3), 0, 290_000).tofile(path := tmp_path / "planar.cf32")
    outcome = nearfield("locate", path, "--elements", 5, "--frequency", "5G")
    assert "--channel-axis 0" in outcome.err


@pytest.mark.parametrize("depth, words", [(0.01, "less signal"), (0, "is dead")])
def test_a_channel_may_fade_at_one_reference_but_not_at_all_of_them(depth, words):
    places = [(theta_deg, r) for theta_deg in (50, 70, 95, 120) for r in (2.5, 3.5, 5)]

    def calibrated(faint):
        levels = np.ones((len(places), 5))
        levels[faint, 1] = depth
        references = [
            (heard(GAINS * level * wavefront(line(5), *place), snr_db=45, seed=k), *place)
            for k, (level, place) in enumerate(zip(levels, places, strict=True))
        ]
        return nf.calibrate(nf.Array(line(5), wavelength=1), references=references)

    with pytest.warns(nf.NearfieldWarning, match="reference 4 is left out, since channel 1 fades"):
        np.testing.assert_allclose(calibrated(3).gains, GAINS, atol=0.01)
    with pytest.raises(nf.NearfieldError, match=f"channel 1 .*{words}"):
        calibrated(slice(None))
