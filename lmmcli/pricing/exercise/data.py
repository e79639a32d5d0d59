"""What an exercise rule is trained on and applied to."""

from typing import NamedTuple

from lmmcli.arrays import Floats

SHOCKS = 3
CLOCK_SHOCKS = 3
BOUNDARY_RATES = 3


class ExerciseData(NamedTuple):
    """A callable deal on some paths. A stretch runs up to each exercise date, and one more follows the last.

    The last of the shocks enters the control only linearly. For a long deal it is instead the move of its `HeldGains`.
    """

    outcomes: Floats  # [date + 1, path]: all its flows in today's money, if stopped at each date or never
    deflators: Floats  # [date, path]
    regressors: Floats  # [regressor, date, path]
    shocks: Floats  # [stretch, SHOCKS, path]: independent normals whose variance is the clock's speed, or zeros
    clock: Floats  # [stretch, CLOCK_SHOCKS, path] as in `ClockShocks`; with no rows if the speed is always one
    rates: Floats  # [BOUNDARY_RATES or 0, date, path]: the swap rate, the short rate and the next swap rate

    @property
    def random_clock(self) -> Floats | None:
        """`clock` as the kernels take it."""
        return self.clock if self.clock.shape[1] else None
