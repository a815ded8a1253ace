"""The C++ kernels: the covariance and the solver. They take numpy arrays and release the GIL."""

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
