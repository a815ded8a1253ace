"""The priors of a site, and the tuned constants of learning it. Lengths are in wavelengths."""

# ---- Priors (structure.py) ----

#: Receivers within ±1.5 dB, and phases as a splitter and unequal cables leave them, in radians.
GAIN_STD = 0.1
PHASE_STD = 0.15
#: Heights that are tried. Lower, the floor changes the antennas themselves.
LOWEST_FLOOR = 0.5
HIGHEST_FLOOR = 100.0
#: The relative error of a height that is given: the source may stand higher or lower.
HEIGHT_STD = 0.15
#: The mean and the deviation of the antennas' pattern.
PATTERN = (0.8, 0.3)
#: Of τ², for a source up to half as high again as the array; and of the impedance's imaginary part.
RAISED_STD = 0.04
LOSS_STD = 0.15
#: RMS sizes of the floor's reflection coefficient, of its slope, and of an echo.
REFLECTION_STD = 0.5
SLOPE_STD = 1.0
ECHO_STD = 0.3
#: How far the reflection coefficient strays from Fresnel's, on a floor that is taken to be level.
UNEVEN_FLOOR_STD = 0.05
#: Of γ, which for dipoles is about α times their directivity.
IMAGE_COUPLING_STD = 1.0
#: Nats against each of unequal gains, unequal phases, a floor and an echo, before any data.
ADDITION_PENALTY = 1.5
#: And in each frame against a floor or an echo that leaves a clear misfit.
PATH_MISFIT_PENALTY = 1.5
#: Those sizes are learnt, and these count as so many real numbers seen.
PRIOR_COUNT = 2.0

# ---- Misfit (levels.py) ----

#: Octaves by which the misfit varies from place to place at one site.
LEVEL_SPREAD = 0.7
#: The chance that a site's misfit is less than what counts as evident.
EVIDENT = 0.02
#: The share of sites with no misfit to speak of.
CLEAN_SITES = 0.3

# ---- Error bars (widening.py, placing.py) ----

#: Half-octaves added to the misfit for the error bars: more of it moves a place than is seen.
UNSEEN_RUNGS = 1
#: And for a floor or echoes: this share of the rungs that they took off it, unless they leave none.
OVERFIT = 0.5
#: And this many over the number of positions that they were learnt from.
YOUNG_RUNGS = 4.0
#: A floor met at an angle with a lesser tangent takes nothing off, until more positions are seen.
GRAZING = 0.8
FEW_POSITIONS = 2.0
#: But no wrong height explains away a larger misfit than this.
HIDDEN_MISFIT = 0.015
#: The receivers' phases are taken to be no surer than so many positions would make them.
PHASE_POSITIONS = 4.0
#: How much of a room's misfit is as smooth as a wavefront, over a white one's, for each element.
COLOUR = 0.2

# ---- Comparing (selection.py) ----

MOST_ECHOES = 3
#: Beyond this many elements, only what the user names is fitted: a frame would take seconds.
MOST_ELEMENTS = 64
#: The ratio of the heights that are tried, and the most sightings that each is tried on.
HEIGHT_STEP = 1.35
HEIGHT_SIGHTINGS = 4
#: The heights of a level floor that are fitted in full.
HEIGHTS_KEPT = 3
#: The most sightings on which all structures are compared. The best few are then fitted to all.
COMPARED = 8
#: Nats for each sighting by which a bare coupling model may trail, and still be given additions.
PURSUED = 3.0
#: Nats behind the best at which a structure is dropped, and the most that are kept.
DROPPED = 8.0
KEPT = 4

# ---- Streams (memory.py) ----

#: Responses are of one position if less than this share of one is new: 1.5° on five elements.
REPEAT = 0.01
#: The most positions that are kept.
POSITIONS = 24
#: Where there is only α to learn, a tracker averages its error better than fewer positions do.
FEWEST_FOR_COUPLING = 16
#: A misfit this many octaves from the site's is a surprise, and so many in a row question the site.
SURPRISE = 2.0
SURPRISES = 3
