"""Calibration from one source seen at many places, which need not be known.

    views.py      what is kept of each place
    gathering.py  finds those in a walk's samples, in memory that does not grow
    bundle.py     fits the gains, the coupling, the floor and all the places together
    search.py     starts those fits from any phases, and compares their models
    appraisal.py  how well the best fit predicts places that it has not seen, and how sure it is
    advice.py     whether that is enough, and what to do if it is not
    surveying.py  runs all that, and makes a Calibration of it

tuning.py has the constants.
"""
