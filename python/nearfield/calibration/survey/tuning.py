"""The constants of a survey. Lengths are in wavelengths, and misfits are relative RMS errors."""

# ---- Views (views.py, gathering.py) ----

#: Responses are of one place if less than this share of one is new: 1° on five elements.
SAME_PLACE = 0.004
#: The most places that are kept, and those on which the search compares its many starts.
KEPT = 128
SEARCHED = 20
#: A second signal with this share of the power spoils a view.
IMPURE = 0.03

# ---- Fitting (bundle.py, search.py) ----

#: A tape measure's errors: in degrees, and as a share of the range.
TAPE_DEG = 0.2
TAPE_SHARE = 0.01
#: What a model gets wrong varies slowly with the place, so however many places a walk visits, that
#: error averages out only as over this many.
INDEPENDENT = 4.0
#: The same above a floor, whose unknowns take up part of that error and so hide it.
INDEPENDENT_ABOVE_FLOOR = 1.0
#: The longest step of a place that follows the gains, in u and as a share of the region's v.
STEP_U = 0.15
STEP_V = 0.25
#: Radians by which a splitter's phases differ from the antennas', with cables that are alike.
CABLE_STD = 0.03
#: Fits that are followed to the end, for each model and floor.
FOLLOWED = 4

# ---- Judging (appraisal.py, advice.py) ----

#: Parts of the walk that are held out in turn.
FOLDS = 6
FEWEST_PLACES = 10
#: With fewer, a view has nothing to spare.
FEWEST_ELEMENTS = 4
#: The deviations of a turn, in degrees, and of the range in the middle of the Fresnel region: up to
#: which a walk is good, and beyond which it is refused.
GOOD = (0.3, 0.03)
USELESS = (1.0, 0.1)
#: A walk alone is refused beyond this misfit.
MOST_MISFIT = 0.04
#: A view stands out if its misfit is this many times the usual one, and a reference also if it has
#: to be moved by this many of the tape measure's deviations.
OUTLIER = 3.0
STRAIN = 5.0
#: From this many references on, a large residual can be the room's.
ROOM_REFERENCES = 6
#: A floor is believed if it leaves less than this share of it.
FLOOR_SHARE = 0.4
#: It is not the room's, if moving them leaves under this share of it, or if it is near chance.
MISPLACED = 0.3
WORST_ROOM = 0.7
