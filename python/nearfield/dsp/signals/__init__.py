"""Finds the signals in a band, in time and in frequency, and gives each its own covariance.

    transform.py  the short-time transform, whose values at one hop and bin are a cell
    cells.py      the noise floor, and which cells stand above it
    pieces.py     parts those by their signatures, which tell one transmitter from another
    signal.py     what is kept of a signal, and whether two are one
    finder.py     follows the signals from block to block, and ends their frames

constants.py has the constants.
"""
