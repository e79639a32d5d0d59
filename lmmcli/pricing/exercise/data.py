"""What an exercise rule is trained on and applied to."""

from typing import NamedTuple

from lmmcli.arrays import Floats

SHOCKS = 3
VARIANCE_SHOCKS = 3
BOUNDARY_RATES = 3


class ExerciseData(NamedTuple):
    """A callable deal on some paths. A stretch runs up to each exercise date, and one more follows the last.

    The last of the shocks enters the control only linearly. For a long deal it is instead the move of its `HeldGains`.
    """

    outcomes: Floats  # [date + 1, path]: all its flows in today's money, if stopped at each date or never
    deflators: Floats  # [date, path]
    regressors: Floats  # [regressor, date, path]
    shocks: Floats  # [stretch, SHOCKS, path]: independent normals of the stretch's mean variance, or zeros
    variance: Floats  # [stretch, VARIANCE_SHOCKS, path] as in `VarianceShocks`; with no rows if it is always one
    rates: Floats  # [BOUNDARY_RATES or 0, date, path]: the swap rate, the short rate and the next swap rate
    is_open: Floats  # [date, path]: zero where the deal has ended by itself; with no rows if it cannot

    @property
    def random_variance(self) -> Floats | None:
        """The variance's shocks as the kernels take them: None unless it is random."""
        return self.variance if self.variance.shape[1] else None
