"""Fits of a response to observations. Locating, learning a site and calibrating all use them.

    observations.py  what is kept of one source in one frame
    likelihood.py    the cost of a response, and its minima by Gauss-Newton
    evidence.py      how well the data support such a minimum
    misfit.py        the size of what no response explains, in a frame and at a site
    chance.py        whether random phases would match as well
    height.py        holds a place to what is known of its height
    frames.py        fits each observation by itself, from several starts
    problem.py       fits them together, with the parameters that they share
    search.py        finds the best minima of such a problem
    posterior.py     a source's place and its covariance, with all its rivals
    status.py        the status that follows from that

constants.py has the tuned constants, and native.py hands a response to the C++ kernels.
"""
