"""Figures as the rows of a result, in numbers that JSON can hold."""

import math
from typing import Any

from lmmcli.arrays import Floats


def finite(value: Any) -> float | None:
    """The number, or None in place of NaN or an infinity."""
    return plain(value) if value is not None and math.isfinite(value) else None


def all_finite(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in (values + 0.0).tolist()]


def plain(value: Any) -> float:
    """The number, which is known to be finite. Adding zero turns -0.0 into 0.0."""
    return float(value) + 0.0
