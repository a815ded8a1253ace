"""What lies around an array, and what its receivers get wrong, from one frame or a stream's.

    sighting.py   what is kept of one source in one frame
    structure.py  the unknowns of an explanation: a floor, echoes, unequal receivers
    fitting.py    fits one structure to each sighting
    heights.py    finds the floor's height, for those fits to start from
    levels.py     the size of the misfit that is left
    pooling.py    learns what the sightings have in common
    selection.py  compares the structures
    placing.py    a source's place, error bars and status, given all that
    widening.py   the errors that leave no residual
    memory.py     which sightings a stream keeps, and when it forgets them

tuning.py has the constants.
"""
