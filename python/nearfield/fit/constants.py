"""The tuned constants of fitting and locating. The C++ kernels are handed these same values.

A nat is a factor of e in likelihood. A misfit is the relative RMS error of a channel's response.
Priors stand with their blocks, in model/effects/ and model/coupling.py.

tests/benchmarks/constants.py measures what halving or doubling any of them does.
"""

# ---- The scale of evidence, in nats ----

#: Odds of 20 to 1. They stand against a misfit of any given size, a source outside the region, and
#: one above a level array. A rival that is less far behind is a real alternative.
UNLIKELY = 3.0
#: Odds of 100 to 1. A rival that is further behind no longer widens the error bars.
RIVAL = 4.5
#: Odds that no further step or frame is expected to make up. They end a fit, change a stream's
#: model or its site, and stand against two sources being fully correlated, as an alias would be.
DECISIVE = 12.0

# ---- Counting sources (localize/subspace.py) ----

#: The normal quantile that passes one noise-only frame in 10⁶.
DETECTION_SIGMAS = 4.6
#: The noisiest channel over the mean of the others, for receivers ±1 dB apart.
UNEVEN_NOISE = 1.5
#: The same for a channel that is 6 dB noisier. A component below this may be that channel's noise.
NOISIEST = 4.5
#: Less uneven noise is evened out if it turns an eigenvector by this many of its own variances.
TURNING = 8.0
#: Far in the Tracy-Widom tail: white noise passes it in under one frame in 10⁴.
EDGE_QUANTILE = 2.5

# ---- The grid (localize/grids.py, scan.py) ----

#: Radians at the array's ends from one point to the next. A peak between two then loses about
#: 4 % of its power, which keeps it well within PLAUSIBLE_PEAK.
GRID_PHASE = 0.7
#: Small arrays have rival solutions within one beam, so they get more points than that asks.
FEWEST_COLUMNS = 48
FEWEST_ROWS = 12
#: The grid goes this many times nearer than the region, and its fits to 1 / NEAREST_FIT of the
#: aperture. A source outside is then found where it is, and not taken for an alias inside.
GRID_MARGIN = 2.0
NEAREST_FIT = 4.0
#: In 1/r: the rows reach at least this over D², so that a narrow region still sees a near source,
GRID_DEPTH = 25.0
#: but by themselves not beyond this over D, which is just clear of the end elements.
GRID_NEAREST = 1.8
#: The weight of the coefficients' prior in a spectrum: of the size of each grid's own misfit.
COARSE_RIDGE = 1e-3
FINE_RIDGE = 1e-4
#: Peaks refined for each source and grating lobe: as many as the widest vector has lanes.
STARTS = 8
#: The most that a start's cost may exceed the best's. An ordinary sidelobe's is 0.9 above it.
PLAUSIBLE_PEAK = 0.3
#: The method "alternating" leaves off after this many rounds: the refinement is quicker from there.
ALTERNATIONS = 2
#: Its starts come from rings this many coarse rows apart, about the depth of focus, and from at
#: most MOST_RINGS of them, which bounds its time on a large array.
RING_GAP = 6.0
MOST_RINGS = 6.0
#: Degrees that it may move in a round, so that each start keeps to its own peak.
ALTERNATION_REACH_DEG = 5.0
#: Off a line, the fewest values of e and of v.
FEWEST_LAYERS = 7

# ---- Large arrays (localize/subarrays.py) ----

#: Places times antennas. The first level of the search is the finest that is no larger.
SUBARRAY_WORK = 3e5
#: A peak is followed if it has this share of the best one's power.
SUBARRAY_SHARE = 0.5

# ---- Refining (likelihood.py) ----

#: The longest step, in grid cells: about as far as a response is linear.
STEP_CELLS = 2.0
#: Nats beyond its expected cost up to which a residual is taken for noise: 2 to 3 deviations.
KNEE_MARGIN = 6.0
#: Nats left to gain at which a fit ends: 0.06 standard deviations from its minimum.
CONVERGED = 2e-3
#: The kernels end a fit after this many steps, or within RETURNED steps of one that is known.
MOST_STEPS = 40
RETURNED = 0.07

# ---- Twins, and several sources (localize/explanation.py) ----

#: A fit this many nats behind a lone source's best cannot catch up by its evidence.
BEATEN = 15.0
#: A fit is one that is known already, if it is no better by this many nats and lies within this
#: share of that one's variance. Two fits of one minimum differ by less, given CONVERGED.
DUPLICATE_COST = 0.05
DUPLICATE_VARIANCE = 0.1
#: A twin needs few complex residuals to hide in, and a model that comes this close in Q.
TWIN_RESIDUALS = 4
TWIN_MISFIT = 0.01
#: Starts for a twin, in cells of (u, v). Twins lie a few degrees off, inside one peak.
TWIN_OFFSETS = (
    *(-1.5, -1.0, -1.5, 1.0, -0.7, -0.5, -0.7, 0.5),
    *(0.7, -0.5, 0.7, 0.5, 1.5, -1.0, 1.5, 1.0),
)
#: The variance of 1/r over that with known coupling, from which its valley is searched. The
#: valley is sampled at these factors on 1/r, and a sample this many deviations out is a rival.
LONG_VALLEY = 15.0
VALLEY_FACTORS = (0.25, 0.42, 0.57, 0.7, 0.84, 1.25, 1.55, 2.1)
VALLEY_SIGMAS = 3.0
#: The kernels scan only once if an array has this many channels beyond its sources, and each source
#: has a Q under PLAIN_MISFIT and a main lobe to itself. Without that, four sources on 64 elements
#: take three to five times as long.
PLAIN_SPARE = 28
PLAIN_MISFIT = 0.15
#: The share of a signature that must be new for it to be another source.
INDEPENDENT = 0.05
#: χ² beyond its mean at which sources are taken not to share a coefficient: under 0.1 % for two.
DISCORD = 12.0

# ---- A first fit's misfit (localize/candidate.py) ----

#: Misfits: too small to choose a model by, as the dipole model's is against NEC2; what any real
#: array has; what a flexible model should not leave; and a large one, 3.4° of phase.
NEGLIGIBLE_MISFIT = 0.002
SLIGHT_MISFIT = 0.004
CLEAR_MISFIT = 0.03
POOR_MISFIT = 0.06
#: An echo is smooth along the array, so more of it moves the position than the residual shows.
UNSEEN_MISFIT = 2.0
#: A residual is plain noise while its variance, and that of its phases, are within these factors
#: of the noise's, and its cost within UNLIKELY of the expected. No misfit would be believed.
QUIET_VARIANCE = 1.5
QUIET_PHASE_VARIANCE = 2.0
#: The most nats charged for the amplitudes having a variance of their own.
AMPLITUDE_PENALTY = 2.0
#: Nats per squared deviation beyond a model's prior_limit, and the most of them: steep enough to
#: rule an alias out, but a fit that is otherwise far better still wins.
WALL_STEEPNESS = 60.0
WALL_HEIGHT = 10.0

# ---- A site's misfit (misfit.py) ----

#: Octaves by which the misfit varies from place to place at one site.
LEVEL_SPREAD = 0.7
#: The chance that a site's misfit is less than what counts as evident.
EVIDENT = 0.02
#: The share of sites with no misfit to speak of.
CLEAN_SITES = 0.3

# ---- Many frames together (problem.py, search.py) ----

#: A tape measure's errors: in degrees, and as a share of the range.
TAPE_DEG = 0.2
TAPE_SHARE = 0.01
#: Where a prior's deviation is learnt, its first guess counts as so many real numbers seen.
PRIOR_COUNT = 2.0
#: Nats gained in a round, under which a fit of many frames ends.
SETTLED = 0.3
#: The places over which a walk's misfit averages out.
INDEPENDENT_PLACES = 4.0
#: The most minima that are followed to the end, and the most responses that a site keeps.
KEPT = 4
#: Nats behind the best at which a response is dropped.
DROPPED = 8.0
#: The real residuals that a richer response must leave a frame, if it also leaves a large misfit.
#: With fewer, it gains nothing in a room.
ROOM_DEGREES = 8
MOST_ECHOES = 3
#: Beyond this many elements, only what the user names is fitted: a frame would take seconds.
MOST_ELEMENTS = 64

# ---- The posterior (height.py, posterior.py, status.py) ----

#: How well an array's size in wavelengths is known at best. An error passes for cos(elevation).
LEVEL_SLACK = 5e-4
#: How far a directional source's level at the array's sides may be from that at its centre.
LEVEL_SLOPE = 0.1
#: Standard deviations that make a rival another answer, and not the same one.
APART = 4.0
#: The largest relative deviation of a resolved range: 1/r is then over 3 deviations from 0.
RESOLVED = 0.3
#: The power of a source beyond those asked for, over the weakest kept, that mixes into it: -6 dB.
IGNORABLE = 0.25

# ---- Error bars at a site (localize/site/widening.py) ----

#: Half-octaves added to the misfit for a floor or echoes: this share of those that they took off
#: it, unless they leave none, and this many over the number of positions that taught them.
OVERFIT = 0.5
YOUNG_LEVELS = 4.0
#: A floor met at an angle with a lesser tangent takes nothing off, until more positions are seen.
GRAZING = 0.8
FEW_POSITIONS = 2.0
#: But no wrong height explains away a larger misfit than this.
HIDDEN_MISFIT = 0.015
#: How much of a room's misfit is as smooth as a wavefront, over a white one's, for each element.
COLOUR = 0.2

# ---- Streams (localize/solver.py, localize/site/) ----

#: Earlier frames' evidence for a model fades by a factor, about ten frames' worth. It is capped, so
#: that two or three firm frames are heard.
FADE = 0.9
MEMORY = 16.0
#: Responses are of one position if less than this share of one is new: 1.5° on five elements.
REPEAT = 0.01
#: The most positions that are kept, and the most on which all responses are compared.
POSITIONS = 24
COMPARED = 8
#: Where there is only α to learn, a tracker averages its error better than fewer positions do.
FEWEST_FOR_COUPLING = 16
#: A misfit this many octaves from the site's is a surprise, and so many in a row question the site.
SURPRISE = 2.0
SURPRISES = 3
