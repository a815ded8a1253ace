"""The physical effects in a response, each as one block of parameters with its priors.

    block.py      what a block is
    place.py      the source's place, and its direct wave
    floor.py      its image in the floor, and the antennas' own images
    echoes.py     further paths from any direction
    coupling.py   the antennas' coupling
    antennas.py   how each antenna differs from the design, in its place and its load
    scattering.py their patterns, and a coupling of any form
    receivers.py  the receivers' gains and phases

model/response.py puts them together.
"""
