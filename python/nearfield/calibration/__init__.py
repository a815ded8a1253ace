"""The receivers' delays, gains and phases and the antennas' coupling, and measuring them.

    parameters.py        a Calibration, and whether it suits an array
    measurement.py       from recordings to one; the place to start reading
    source_response.py   a lone source's response in one covariance
    gathering.py         finds those in a walk's samples, in memory that does not grow
    given_responses.py   references that come as responses or covariances
    standing.py          one reference from a stream; next_place.py says where the next should be
    references.py        what a few known places tell; reference_fit.py has their fits
    self_calibration.py  what a walk, or many references in a room, tell
    joint_fit.py         their fit, from receivers of any phases
    antenna_fit.py       the same with the antennas as they were built; findings.py describes those
    causes.py            whether another channel order or another size would fit
    validation.py        how well that predicts places that it has not seen, and how sure it is
    advice.py            whether that is enough, and what to do if it is not
    impairments.py       simulated receivers, and simulated_walk.py a walk past them
    simulated_builds.py  what build tolerances cost, with and without references

Every fit is a problem of fit/problem.py. constants.py has the constants.
"""
