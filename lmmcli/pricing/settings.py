"""How deals are valued."""

from dataclasses import dataclass
from typing import Literal

RuleName = Literal["regression", "cubic", "trigger", "hyperbola", "two_asymptotes"]

MANY_REGRESSORS, MORE_TRAINING_PATHS = 7, 65_536
"""A rule on this many regressors has over twice the usual terms to fit, and so by default has more paths."""


@dataclass(frozen=True)
class ValuationSettings:
    """How deals are valued, beyond the paths' own settings."""

    training_paths: int = 16_384
    exercise_rule: RuleName = "regression"
    controls: bool = True
    target_error: float | None = None
    max_paths: int = 2**24
    outer_paths: int = 1024  # of the dual bound
    inner_paths: int = 512
    detail: bool = False  # value each flow too
    boundary: bool = False  # report the swap rate at which each date is exercised
