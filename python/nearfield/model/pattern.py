"""A directional element's pattern: its field is cos^Q of the angle from the way that it faces."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..errors import NearfieldError, real_number
from .jet import Values


class Pattern(NamedTuple):
    """``outward`` elements face away from the array's centre, and others the way that it looks."""

    exponent: float
    outward: bool = False
    #: The cosine over which the pattern is rounded off toward the back, so that it has a slope.
    rounding: float = 0.02

    @classmethod
    def parse(cls, spec: object) -> Pattern | None:
        """From "none", "patch", which is "cos:1", or "cos:Q". ":outward" may follow."""
        text = spec.strip().lower() if isinstance(spec, str) else spec
        if text is None or text in ("", "none"):
            return None
        match = re.fullmatch(r"(?:patch|cos:(\d+\.?\d*|\.\d+))(:outward)?", str(text))
        if match is None:
            raise NearfieldError(
                f"pattern {spec!r:.60} is not known: use none, patch or cos:Q (such as cos:1.5), "
                "with :outward after it for elements that face away from the centre"
            )
        return cls(real_number("Q in pattern cos:Q", float(match[1] or 1), 0.1, 10), bool(match[2]))

    def __str__(self) -> str:
        return f"cos:{self.exponent:g}" + ":outward" * self.outward

    def gain(self, cosine: Values) -> Values:
        """The field."""
        return ((cosine + np.sqrt(cosine**2 + self.rounding**2)) / 2) ** self.exponent
