"""The constants of calibrating. Misfits are relative RMS errors."""

# ---- Observations (source_response.py, gathering.py) ----

#: Responses are of one place if less than this share of one is new: 1° on five elements.
SAME_PLACE = 0.004
#: The most places that are kept, and those on which the search compares its many starts.
KEPT_PLACES = 128
SEARCHED = 20
#: A second signal with this share of the power spoils an observation.
IMPURE = 0.03

# ---- Fitting (joint_fit.py, reference_fit.py) ----

#: The most rounds of a fit.
ROUNDS = 16
#: Of the log gains, about the channels' mean levels.
LEVEL_STD = 0.5
#: Radians by which a splitter's phases differ from the antennas', with cables that are alike.
CABLE_STD = 0.03
#: The most antennas that are fitted as they were built, and the most that get patterns too.
MOST_BUILT, MOST_PATTERNS = 24, 8
#: The deviation from which those of a full matrix and of the patterns are learnt.
FIRST_SCATTERING = 0.1

# ---- Judging (references.py, self_calibration.py, validation.py, advice.py) ----

#: Residuals above which a calibration from a few references is doubtful, and useless.
DOUBTFUL, USELESS = 0.015, 0.1
#: Parts of a walk that are held out in turn. References are held out in twice as many.
FOLDS = 6
FEWEST_PLACES = 10
#: The harmonics in θ that a pattern may have.
HARMONICS = 7
#: With fewer, an observation has nothing to spare.
FEWEST_ELEMENTS = 4
#: The deviations of a turn, in degrees, and of the range in the middle of the Fresnel region: up to
#: which a walk is good, and beyond which it is refused.
GOOD_WALK = (0.3, 0.03)
USELESS_WALK = (1.0, 0.1)
#: A walk alone is refused beyond this misfit.
MOST_MISFIT = 0.04
#: The factor on a walk's deviations if its antennas are out of place. Their common turn is a single
#: draw for all later fixes, and antennas that lean bias a line's ranges without a trace.
BUILT_DOUBT = 1.5
#: The error of a range over the misfit of the patterns that cause it: off a line, and on one.
PATTERN_DOUBT = 4.0, 20.0
#: The RMS of the antennas' shifts, in wavelengths, beyond which the array is not the one given.
MOST_SHIFT = 0.04
#: The orders of the channels in which a walk that does not fit is tried.
ORDERS = 4
#: An observation stands out if its misfit is this many times the usual one, and a reference also
#: if it has to be moved by this many of the tape measure's deviations.
OUTLIER = 3.0
STRAIN = 5.0
#: References contradict each other if more than this share of them stand out.
MOST_OUTLIERS = 0.25
#: From this many references on, a large residual can be the room's.
ROOM_REFERENCES = 6
#: So many give the antennas' patterns.
PATTERN_REFERENCES = 12
#: A floor is believed if it leaves less than this share of it.
FLOOR_SHARE = 0.4
#: It is not the room's, if moving them leaves under this share of it, or if it is near chance.
MISPLACED = 0.3
WORST_ROOM = 0.7
