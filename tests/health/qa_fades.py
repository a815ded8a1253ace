"""A fade is not called a fault, and a channel that fails in mid-stream still is."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.fusing.scene import Scene, usual_stations

from support.receivers import gaussian
from support.stations import CIRCLE, warned

SCENE = Scene(usual_stations(8 + 6j), 8 + 6j, bursts=1200, reflection=0.5)
WALK = SCENE.responses(SCENE.stations[0], CIRCLE)
#: The burst and the channel of the walk's deepest fade.
DEEPEST, FADED = np.unravel_index(np.abs(WALK).argmin(), WALK.shape)
FAILURES = {
    "dead": lambda signal, noise: noise[2],
    "faint": lambda signal, noise: noise[2] + 0.02 * signal[1],
    "incoherent": lambda signal, noise: 100 * noise[2],
}


def bursts(responses, snr_db, failure=None, start=0):
    """For each burst: the channels that a pipeline warns of, and whether its fix is marked."""
    pipeline = nf.Pipeline(CIRCLE, sample_rate_hz=250e3, coupling="none", surroundings="free")
    for k, response in enumerate(responses):
        white = gaussian(k, 6, 1024)
        signal = 10 ** (snr_db / 20) * np.outer(response, white[0])
        samples = signal + white[1:]
        if failure and k >= start:
            samples[2] = failure(signal, white[1:])
        pipeline.feed(samples)
        [fix], texts = warned(pipeline.restart, time=k / 4)
        named = [text for text in texts if text.startswith("channel")]
        yield named, fix.sources[0].status == "channel_fault"


def test_a_fade_marks_its_own_fix_and_names_no_channel():
    assert abs(WALK[DEEPEST, FADED]) < 10 ** (-30 / 20)
    named, marked = zip(*bursts(WALK[DEEPEST - 6 : DEEPEST + 3], 20), strict=True)
    assert not any(named)
    # Whatever marks a burst may reach into the next.
    assert marked[6] and not any(marked[:6] + marked[8:])


def test_a_fade_is_believed_for_no_longer_than_the_channel_had_the_signal():
    stopping = WALK[np.minimum(np.arange(DEEPEST - 4, DEEPEST + 5), DEEPEST)]
    named, marked = zip(*bursts(stopping, 20), strict=True)
    assert not named[4] and all(marked[4:])
    assert [text.partition(",")[0] for each in named for text in each] == [
        f"channel {FADED} is dead"
    ]


@pytest.mark.parametrize("kind", FAILURES)
@pytest.mark.parametrize("step, latest", [(0, 0), (1, 2)], ids=["still", "walking"])
def test_a_channel_that_fails_is_named_at_once_or_at_the_next_places(kind, step, latest):
    found = bursts(WALK[step * np.arange(10)], 40, FAILURES[kind], start=7)
    named, marked = zip(*found, strict=True)
    [told] = np.flatnonzero([bool(each) for each in named])
    assert 7 <= told <= 7 + latest and named[told][0].startswith("channel 2 ")
    assert not any(marked[:7]) and all(marked[told if kind == "faint" else 7 :])
