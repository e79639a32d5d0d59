"""Values along paths, with the noise of the regressions that gave them."""

from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats


class Values(NamedTuple):
    """[date, path] in each date's money."""

    amounts: Floats
    noise: Floats | None  # how far this replicate's training paths would move them; None if nothing is regressed

    @staticmethod
    def zeros(dates: int, paths: int, with_noise: bool) -> "Values":
        return Values(np.zeros((dates, paths)), np.zeros((dates, paths)) if with_noise else None)

    def times(self, factor: Floats | float) -> "Values":
        if isinstance(factor, float) and factor == 1:
            return self
        return Values(factor * self.amounts, None if self.noise is None else factor * self.noise)

    def add(self, other: "Values") -> None:
        """In place. The other may end sooner."""
        self.amounts[: len(other.amounts)] += other.amounts
        if self.noise is not None and other.noise is not None:
            self.noise[: len(other.noise)] += other.noise
