"""The parts of --help that belong to no flag: the terms and units, and each command's examples."""

from __future__ import annotations

import argparse

CONVENTIONS = """\
terms:
  frame     a stretch of samples from all the channels
  fix       what is found in one frame: each source's place, error bars and status
  theta     a source's angle, in degrees. On a line of antennas, it is 90 straight
            ahead and 0 beyond the last channel. On other arrays, it runs
            anticlockwise from +x.
  range     a source's distance from the centre of the array
  coupling  the way in which each antenna disturbs the signals of its neighbours

units, in any letter case:
  frequency  2.4G, 915MHz, 100k or 5e9
  length     0.06 (metres), 6cm, 30mm, 0.5lambda or lambda/2 (lambda: a wavelength)
  angle      50 or 50deg
  count      8192, 1e6, 8k (8000) or 8Ki (8192)

Start with 'nearfield demo', which needs no radio.
'nearfield COMMAND --help' gives a command's flags and some examples."""

_KRAKEN = "--kraken krakensdr.local --frequency 868M --circle 14cm --clockwise"

#: For each command, what an example does and its arguments.
EXAMPLES = {
    "demo": {
        "Run a simulated radio from a browser": "--web",
        "Do the same for a room with three stations": "--web --stations",
        "Follow a simulated source in a window": "--gui",
        "See what it costs to ignore the coupling": "--source 40 20cm --coupling none",
    },
    "locate": {
        "Locate the source in a SigMF recording, and draw it": "scene --plot scene.png",
        "Read one raw file per channel": "rx*.cfile --frequency 915M --spacing 15cm -o fixes.csv",
    },
    "live": {
        "Calibrate a KrakenSDR and watch it from a phone": f"{_KRAKEN} --web 0.0.0.0:8080",
        "Calibrate it from a walk in the terminal, and then locate": f"{_KRAKEN} --walk array.json",
        "Use that calibration again": f"{_KRAKEN} --calibration array.json",
    },
    "fuse": {
        "Cross the bearings in two files": "door=a.jsonl desk=b.jsonl --stations room.csv",
        "Follow two running stations": "tcp://door:5556 tcp://desk:5556 --stations room.csv",
    },
    "history": {
        "Ask where the keys were": "fixes.db --at 14:05 --name keys",
        "Draw one day": "fixes.db --from 2025-03-30 --to 2025-03-31 --plot day.png",
    },
    "inspect": {
        "Check a SigMF recording": "scene",
        "Check one raw file per channel": "rx*.cfile --sample-rate 2.4M",
    },
    "calibrate": {
        "Calibrate from a recording of a walk": "--walk walk -o array.json --plot walk.png",
        "Calibrate from recordings at two measured places": (
            "--reference a 60 18cm --reference b 120 25cm -o array.json"
        ),
    },
    "simulate": {
        "Record a source at 50 degrees and 20 cm": "-o scene --source 50 20cm --coupling dipole",
        "Record a walk to practise calibrating on": "-o walk --walk --receivers 1 --samples 200k",
    },
    "evaluate": {
        "Plot the errors against the SNR": "--sweep snr 0:30:5 --plot snr.png",
        "Repeat the paper's experiment, with fewer trials": "paper --trials 100",
    },
    "plan": {
        "Map the errors round a circle of five": "--circle 14cm --frequency 868M --plot plan.png",
        "Map those of three stations in a room": "--stations --area 8x6 --plot room.png",
    },
    "benchmark": {"Time only the covariance, in three rounds": "covariance --rounds 3"},
}


def examples(command: str) -> str:
    lines = [
        f"  # {purpose}\n  nearfield {command} {arguments}"
        for purpose, arguments in EXAMPLES.get(command, {}).items()
    ]
    return "\n".join(["examples:", *lines]) if lines else ""


class Formatter(argparse.HelpFormatter):
    """Fills each paragraph on its own, and leaves one with indented lines as it is."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        fill = super()._fill_text
        return "\n\n".join(
            part if "\n " in part else fill(part, width, indent) for part in text.split("\n\n")
        )
