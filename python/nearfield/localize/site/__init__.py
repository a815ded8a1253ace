"""What lies around an array, and what its receivers get wrong, from one frame or a stream's.

memory.py     which observations a stream keeps, and when it forgets them
selection.py  which blocks the response needs, to explain those
fitted.py     one such response, with what it has learnt
placement.py  a source's place and error bars, given that
widening.py   the errors that leave no residual
continuation.py  the frames that follow a placed one closely

The tests keep no recorded fix of this package, since its choice between close models can differ
from one processor to another. They hold its errors and its coverage instead.
"""
