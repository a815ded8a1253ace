"""The calibration from the table that ``--responses`` names."""

from __future__ import annotations

import argparse

from ....calibration.given_responses import GivenResponse, thinned
from ....calibration.measurement import behind_splitter, from_captures
from ....calibration.parameters import Calibration
from ....errors import NearfieldError
from ....io.responses_file import read_responses
from ....stream.channels import wiring
from ...flags import options


def calibrated(
    args: argparse.Namespace, receivers: Calibration | None
) -> tuple[Calibration, list[tuple[float, ...]]]:
    """Also the places that it used. A splitter's ``receivers`` give the array, or the flags."""
    rows = read_responses(args.responses)
    count, array = rows[0].response.size, receivers and receivers.array
    if receivers and array:
        channels = list(receivers.channels)
        if count <= max(channels) or count > max(array.antennas, max(channels) + 1):
            raise NearfieldError(
                f"{args.responses} has {count} channels, and the splitter's recording has others: "
                "give a pair of columns for each of its channels"
            )
    else:
        geometry = options.geometry(args).completed(count, args.channels, None)
        if not (wavelength_m := geometry.wavelength_m):
            raise NearfieldError(f"{args.responses} does not state its frequency: add --frequency")
        channels, array, _ = wiring(
            geometry.array(count, wavelength_m), None, args.channels, inputs=count
        )
    given = []
    for where, response, theta, distance, elevation in rows:
        place = options.parse_place(theta, distance or None, elevation, f"on {where}", array)
        given.append(GivenResponse.of(where, response[channels], place))
    given, coupling = thinned(given, array), options.parse_coupling(args.coupling, array)
    found = from_captures(array, [], given=given, coupling=coupling, channels=channels)
    return behind_splitter(found, receivers) if receivers else found, [each.place for each in given]
