"""What more elements buy in boxes full of echoes, for docs/method/accuracy.md.

    python tests/benchmarks/rooms.py

Each row has ten boxes of image sources, with a walk of 20 positions in each.
"""

import sys
from pathlib import Path

import numpy as np
from gnuradio import nearfield as nf

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.lines import line
from support.rooms import SNAPSHOTS, frames, in_box, streamed, walk

BOXES, REFLECTION = range(10), 0.35


def by_elements():
    print(
        "| elements | `free` | `auto` | covered | `ok`, % | `ok` and wrong, % |\n"
        + "|---" * 6
        + "|"
    )
    for elements, spacing in ((4, 0.5), (5, 0.5), (8, 0.5), (16, 0.5), (25, 0.2), (32, 0.5)):
        x, places = line(elements, spacing), walk(elements, 20, spacing)
        boxes = [in_box(np.random.default_rng(k), x, *places, REFLECTION) for k in BOXES]
        cells = [f"{elements} x {spacing} λ"]
        for name in ("free", "auto"):
            records = [streamed(b, *places, spacing=spacing, surroundings=name) for b in boxes]
            theta, share = np.median([each.errors for each in records], axis=(0, 1))
            cells.append(f"{theta:.2f}°, {100 * share:.0f} %")
        covered = 100 * np.mean([each.covered for each in records], axis=(0, 1))
        cells.append("{:.0f}, {:.0f}".format(*covered))
        cells += [f"{100 * np.mean([getattr(r, k) for r in records]):.1f}" for k in ("ok", "wrong")]
        print("|", " | ".join(cells), "|", flush=True)


def by_bandwidth():
    """The median of eight elements' fixes at nine frequencies."""
    x, (theta_deg, r) = line(8), walk(8, 20)
    for band in (0, 0.03, 0.1):
        errors = []
        for box in BOXES:
            ranges = []
            for scale in np.unique(1 + band * np.linspace(-1, 0, 9)):
                b = in_box(np.random.default_rng(box), x, theta_deg, r, REFLECTION, scale)
                localizer = nf.Localizer(
                    nf.Array(x, wavelength=1 / scale), coupling="none", surroundings="free"
                )
                ranges.append(localizer.locate_many(frames(b), snapshots=SNAPSHOTS).range_m[:, 0])
            errors.append(np.median(ranges, axis=0) / r - 1)
        print(f"a band of {band:.0%}: median range error {np.median(np.abs(errors)):.1%}")


if __name__ == "__main__":
    by_elements()
    by_bandwidth()
