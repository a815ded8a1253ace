"""The C++ kernels: the covariance and the solver. They take numpy arrays and release the GIL.

The files are named after their counterparts in localize/ and fit/, except that ``descent`` is
likelihood.py and ``search`` is scan.py. The inner loops are in simd/. They are written once, in the
compiler's vector types with a grid point or a candidate in each lane, and compiled for each
instruction set (variant.h). simd/refine.h is the first fit's Gauss-Newton loop. simd/frames.h fits
any response whose blocks are in simd/effects.h, and fit/native.py tells it where each parameter is.

The covariance is limited by its M² multiply-adds a sample. A fix is limited by the refinement, half
of which looks for a second place that fits as well, and the paper's searches by reading their
tables. Nothing here calls BLAS, whose threads would compete with the scheduler's.
"""

from ._native import (
    BINS,
    MAX_SOURCES,
    PARAMETERS,
    Grid,
    History,
    Model,
    Response,
    Solver,
    accumulate,
    cross_spectra,
    use_variant,
    variants,
)

__all__ = [
    "BINS",
    "MAX_SOURCES",
    "PARAMETERS",
    "Grid",
    "History",
    "Model",
    "Response",
    "Solver",
    "accumulate",
    "cross_spectra",
    "use_variant",
    "variants",
]
