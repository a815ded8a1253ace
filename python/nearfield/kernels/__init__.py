"""The C++ kernels: the covariance and the solver. They take numpy arrays and release the GIL."""

from ._native import (
    MAX_SOURCES,
    Grid,
    History,
    Model,
    Solver,
    accumulate,
    fit_paths,
    use_variant,
    variants,
)

#: By the solver's status codes; the first stands for an absent source.
STATUSES = ("", "ok", "range_unresolved", "ambiguous", "poor_fit", "weak")
#: The solver's code for a frame that it has not fitted, since the number of sources is in doubt.
COUNT_IN_DOUBT = 2

__all__ = [
    "COUNT_IN_DOUBT",
    "MAX_SOURCES",
    "STATUSES",
    "Grid",
    "History",
    "Model",
    "Solver",
    "accumulate",
    "fit_paths",
    "use_variant",
    "variants",
]
