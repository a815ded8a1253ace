"""Fixes as the history and the broker get them."""

from gnuradio import nearfield as nf


def of_array(time, status="ok", *, area=None, **marks):
    """A source at 60 degrees and 2 m, or none without a status."""
    source = nf.Estimate(60.0, 2.0, 0.5, 0.1, 1.0, 1.73205, 20.0, status)
    source = source.as_bearing() if status == "range_unresolved" else source
    return _finished(nf.Fix(0, "none", [source] * bool(status), time), area, marks)


def of_room(time, place=3 + 2j, status="ok", *, area=None, **marks):
    source = nf.Position(place.real, place.imag, 0.1, 0.2, 0.0, status, ("door", "desk"))
    bearings = {"door": [33.5], "desk": [150.25]}
    return _finished(nf.FusedFix(time, [source] * bool(status), bearings=bearings), area, marks)


def _finished(fix, area, marks):
    values = fix.to_dict() | marks
    for source in values["sources"] * bool(area):
        source["area"] = area
    return values
