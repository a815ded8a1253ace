"""Measure the page: how soon a fix is on the screen, and what viewers cost the receiver.

    python tests/benchmarks/page.py [--seconds 20] [flags of nearfield live]

A stand-in for Heimdall sends five channels at 2.4 MS/s in real time, and drops the frames that are
not taken in time. It fails if a target is missed.
"""

import argparse
import asyncio
import contextlib
import itertools
import os
import re
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import aiohttp
import numpy as np
from gnuradio import nearfield as nf

from support.pages import PHONE, chromium, opened, serving
from support.radios import HOST, Heimdall
from support.recordings import heimdall_frame

RATE, LENGTH, SNAPSHOTS = 2_400_000, 1 << 16, 8192
#: Heimdall holds two of its usual frames for a client that is late.
SLACK_S = 2 * (1 << 20) / RATE
MOST_DELAY_S, MOST_CORES, MOST_GROWTH_MB = 0.3, 0.1, 5

#: Notes when each new fix has been painted, which is by the frame after the one that drew it.
WATCH = """() => {
    window.delays = [];
    new MutationObserver(([change]) => {
        const time = Number(change.target.dataset.time);
        requestAnimationFrame(() => delays.push(Date.now() / 1000 - time));
    }).observe(document.body, { subtree: true, attributeFilter: ["data-time"] });
}"""


def frames():
    array = nf.Array.circle(5, radius=0.132, frequency=868e6)
    places = [(theta, 0.6) for theta in range(0, 360, 10)]
    walk = [nf.Simulator(array, [place], coupling="dipole").generate(LENGTH) for place in places]
    start = time.time()
    for index in itertools.count():
        end = start + (index + 1) * LENGTH / RATE
        if time.time() < end + SLACK_S:
            time.sleep(max(end - time.time(), 0))
            told = {"stamp": round(1000 * end), "rate": RATE, "frequency": 868_000_000}
            yield heimdall_frame(walk[index // 10 % len(walk)], index, **told)


def cores(client, seconds, viewers):
    """The command's share of a core, while so many WebSockets are read."""

    def used_s():
        fields = Path(f"/proc/{client.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    async def view(session):
        async for _ in await session.ws_connect(f"http://{HOST}:{client.port}/api/live"):
            pass

    async def measure():
        async with aiohttp.ClientSession() as session:
            tasks = [asyncio.create_task(view(session)) for _ in range(viewers)]
            before = used_s()
            await asyncio.sleep(seconds)
            assert not any(task.done() for task in tasks)
            return (used_s() - before) / seconds

    return asyncio.run(measure())


def resident_mb(client):
    status = Path(f"/proc/{client.process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s+(\d+)", status)[1]) / 1024


def measure(client, seconds):
    # In turns, since the stream's own cost drifts.
    rounds = [[cores(client, seconds / 4, viewers) for viewers in (0, 3)] for _ in range(4)]
    alone, watched = np.mean(rounds, axis=0)
    print(f"share of a core: {alone:.3f} with no viewer, {watched:.3f} with three")

    losses, before_mb = client.check("Losses")["value"], resident_mb(client)
    with contextlib.ExitStack() as stack:
        for _ in range(3):
            stack.enter_context(client.viewer())
        time.sleep(seconds)
        growth_mb, lost = resident_mb(client) - before_mb, client.check("Losses")["value"] != losses
    print(
        f"three stalled viewers: memory {growth_mb:+.1f} MB, samples {'lost' if lost else 'kept'}"
    )

    with chromium() as browser, opened(browser, client.link, **PHONE) as page:
        page.wait_for_selector("[data-time]", state="attached")
        session, sizes = page.context.new_cdp_session(page), []
        page.wait_for_timeout(2000)
        page.evaluate(WATCH)
        for _ in range(2):
            page.wait_for_timeout(500 * seconds)
            session.send("HeapProfiler.collectGarbage")
            sizes.append(session.send("Runtime.getHeapUsage")["usedSize"] / 1e6)
        delays = np.array(page.evaluate("delays")) - SNAPSHOTS / RATE
    median, most = np.percentile(delays, [50, 99])
    print(f"last sample to screen, {len(delays)} fixes: median {median:.3f} s, 99 % {most:.3f} s")
    print(f"the page's heap: {sizes[0]:.1f} MB halfway, {sizes[1]:.1f} MB at the end")
    slow = most > MOST_DELAY_S or watched - alone > MOST_CORES
    return int(slow or lost or growth_mb > MOST_GROWTH_MB)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=20, help="of each measurement")
    args, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder, Heimdall(frames()) as server:
        flags += ["--circle", 0.132, "--track", "--history", "fixes.db", "--snapshots", SNAPSHOTS]
        with serving(Path(folder), "live", *server.flags, *flags) as client:
            time.sleep(5)
            return measure(client, args.seconds)


if __name__ == "__main__":
    sys.exit(main())
