"""The C++ kernels: the covariance and the solver. They take numpy arrays and release the GIL."""

from ._native import (
    MAX_SOURCES,
    PARAMETERS,
    Grid,
    History,
    Model,
    Response,
    Solver,
    accumulate,
    use_variant,
    variants,
)

__all__ = [
    "MAX_SOURCES",
    "PARAMETERS",
    "Grid",
    "History",
    "Model",
    "Response",
    "Solver",
    "accumulate",
    "use_variant",
    "variants",
]
