"""SigMF spatial annotations: fixes in a new metadata file, and a simulation's truth."""

from __future__ import annotations

import contextlib
import json
import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
import sigmf

from ....errors import NearfieldError
from ....localize.fix import SPATIAL_KEYS, Estimate, Fix
from ....model.shapes import line_axis, winding
from ....model.simulation import Source
from ... import atomic
from ..dataset import Recording
from ..names import META
from . import geometry, writing
from .metadata import CHANNEL_INDEX_KEY, GEOMETRY_KEY, NUM_ELEMENTS_KEY, Metadata

BEARING_KEY = "spatial:signal_bearing"


def truth(source: Source, positions_m: np.ndarray, length: int, start: int = 0) -> dict[str, Any]:
    """The annotation of a source that stands still for these samples of a simulated recording."""
    direction = geometry.direction(
        source.theta_deg, source.elevation_deg, geometry.points(positions_m)
    )
    own = {key: value for key, value in source.to_dict().items() if key not in SPATIAL_KEYS}
    return {
        sigmf.SAMPLE_START_KEY: start,
        sigmf.SAMPLE_COUNT_KEY: length,
        sigmf.LABEL_KEY: "truth",
        BEARING_KEY: {**direction, "range": source.range_m},
        "nearfield:truth": {**own, "waveform": source.waveform},
    }


class Layout(NamedTuple):
    """The geometry with which a segment was located.

    ``positions_m`` are the elements' places, and ``elements`` says which of them
    each of the recording's channels came from, if any.
    """

    positions_m: np.ndarray
    elements: Sequence[int | None]


def _points(own_m: np.ndarray | None, positions_m: np.ndarray) -> np.ndarray:
    """The elements' (M, 3) points. The file's stay, and so does a line's place if overridden."""
    if own_m is not None and (own := geometry.positions(own_m)).shape == positions_m.shape:
        if np.ptp(own - positions_m, axis=0).max() <= 1e-9 * np.ptp(positions_m):
            return own_m
        if (axis := line_axis(own_m)) is not None:
            return np.asarray(own_m.mean(axis=0) + np.outer(positions_m, axis))
    return geometry.points(positions_m)


class AnnotationWriter:
    """Streams a fix's sources into the document, in order among the recording's own annotations."""

    def __init__(
        self,
        file: TextIO,
        recording: Recording,
        document: Mapping[str, Any],
        layouts: Sequence[Layout],
    ) -> None:
        self._file = file
        self._recording = recording
        self._offset = Metadata(recording.name, document).offset
        pairs = zip(recording.segments, layouts, strict=True)
        self._places = {
            s: (_points(s.points_m, used.positions_m), used.elements) for s, used in pairs
        }
        captures = document["captures"] or [{sigmf.SAMPLE_START_KEY: self._offset}]
        document = {**document, "captures": [self._with_geometry(each) for each in captures]}
        self._existing = deque(sorted(_own_annotations(document), key=_start))
        self._separator = ""
        head = {key: value for key, value in document.items() if key != "annotations"}
        file.write(json.dumps(head, indent=1).removesuffix("\n}") + ',\n "annotations": [')

    def write(self, fix: Fix, length: int) -> None:
        """``length`` is the frame's, in samples."""
        start = fix.sample + self._offset
        self._pass_existing(start)
        points_m, _ = self._places[self._recording.segment_at(fix.sample)]
        for source in fix.sources:
            annotation = {
                sigmf.SAMPLE_START_KEY: start,
                sigmf.SAMPLE_COUNT_KEY: length,
                sigmf.GENERATOR_KEY: writing.GENERATOR,
                sigmf.LABEL_KEY: source.status,
                BEARING_KEY: _bearing(source, points_m),
                "nearfield:theta_deg": source.theta_deg,
                "nearfield:coupling": fix.coupling,
            }
            if fix.frequency_hz is not None and fix.bandwidth_hz is not None:
                annotation[sigmf.FREQ_LOWER_EDGE_KEY] = fix.frequency_hz - fix.bandwidth_hz / 2
                annotation[sigmf.FREQ_UPPER_EDGE_KEY] = fix.frequency_hz + fix.bandwidth_hz / 2
            self._add(annotation)

    def finish(self) -> None:
        self._pass_existing(math.inf)
        self._file.write("\n ]\n}\n")

    def _with_geometry(self, capture: Mapping[str, Any]) -> dict[str, Any]:
        """The spatial extension requires one in each capture, and bearings refer to it."""
        segment = self._recording.segment_at(max(int(_start(capture)) - self._offset, 0))
        points_m, elements = self._places[segment]
        return {
            **capture,
            GEOMETRY_KEY: writing.geometry_field(geometry.by_channel(points_m, elements)),
        }

    def _pass_existing(self, until: float) -> None:
        while self._existing and _start(self._existing[0]) <= until:
            self._add(self._existing.popleft())

    def _add(self, annotation: Mapping[str, Any]) -> None:
        self._file.write(f"{self._separator}\n  {json.dumps(annotation)}")
        self._separator = ","


@contextlib.contextmanager
def annotating(
    path: Path, recording: Recording, layouts: Sequence[Layout], *, overwrite: bool
) -> Iterator[AnnotationWriter]:
    meta, data = writing.recording_paths(path)
    atomic.check_writable(meta, overwrite=overwrite, inputs=recording.files)
    if data.exists():
        raise NearfieldError(
            f"{data} would be taken for the annotated samples: choose another name"
        )
    with atomic.atomic_text(meta, overwrite=overwrite) as file:
        document = _document(meta, recording)
        if winding(layouts[0].positions_m) < 0:
            document["global"][geometry.CLOCKWISE_KEY] = True
        writer = AnnotationWriter(file, recording, document, layouts)
        yield writer
        writer.finish()


def _document(meta: Path, recording: Recording) -> dict[str, Any]:
    """The recording's metadata, pointing at its samples where SigMF allows: in the same folder."""
    document = {"captures": [], **(recording.metadata or _description(recording))}
    fields = {
        sigmf.VERSION_KEY: sigmf.__specification__,
        NUM_ELEMENTS_KEY: recording.channels,
        CHANNEL_INDEX_KEY: 0,
        **document["global"],
    }
    listed = fields.get(sigmf.EXTENSIONS_KEY)
    extensions = [e for e in listed if isinstance(e, dict)] if isinstance(listed, list) else []
    declared = [extension.get("name") for extension in extensions]
    extensions += [e for e in writing.EXTENSIONS if e["name"] not in declared]
    fields[sigmf.EXTENSIONS_KEY] = extensions
    samples = recording.files[-1]
    plain = recording.metadata is not None and recording.files[0].name.endswith(META)
    if plain and samples.parent.samefile(meta.parent):
        fields[sigmf.DATASET_KEY] = samples.name
    else:
        fields.pop(sigmf.DATASET_KEY, None)
        fields[sigmf.METADATA_ONLY_KEY] = True
    return {"global": fields} | {key: value for key, value in document.items() if key != "global"}


def _description(recording: Recording) -> dict[str, Any]:
    fields = writing.global_fields(recording.channels, recording.sample_rate_hz)
    fields[sigmf.DESCRIPTION_KEY] = f"Sources located in {recording.files[0].name}"
    captures, lost = [], 0
    for s in recording.segments:
        lost += s.lost
        captures.append(
            writing.capture_fields(
                s.start, s.start + lost, s.frequency_hz, s.time, None, s.overdriven
            )
        )
    return {"global": fields, "captures": captures}


def _own_annotations(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    listed = document.get("annotations")
    return [item for item in listed if isinstance(item, dict)] if isinstance(listed, list) else []


def _start(annotation: Mapping[str, Any]) -> float:
    start = annotation.get(sigmf.SAMPLE_START_KEY)
    return start if isinstance(start, int | float) else 0


def _bearing(source: Estimate, points_m: np.ndarray) -> dict[str, float]:
    """The errors are standard deviations. An unresolved range is left out."""
    bearing = geometry.direction(source.theta_deg, source.elevation_deg or 0.0, points_m)
    if bearing:
        bearing["az_error"] = source.theta_std_deg
    if source.elevation_std_deg is not None:
        bearing["el_error"] = source.elevation_std_deg
    if source.has_range:
        bearing.update(range=source.range_m, range_error=source.range_std_m)
    return {key: float(value) for key, value in bearing.items() if math.isfinite(value)}
