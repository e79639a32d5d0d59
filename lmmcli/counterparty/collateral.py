"""The collateral that a netting set holds along a path."""

from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.counterparty.dates import MarginPeriod
from lmmcli.counterparty.values import Values


@dataclass(frozen=True, kw_only=True)
class Collateral:
    """Terms that bind both parties alike."""

    threshold: float = 0.0
    minimum_transfer: float = 0.0
    margin_period: MarginPeriod = 0

    def uncovered(self, values: Values, after_move: Values) -> Values:
        """X(t) = V(t + margin period) - C(t). Beyond the threshold, the balance has the value's noise."""
        amounts = after_move.amounts - self.balances(values.amounts)
        if values.noise is None or after_move.noise is None:
            return Values(amounts, None)
        return Values(amounts, after_move.noise - values.noise * (np.abs(values.amounts) > self.threshold))

    def balances(self, values: Floats) -> Floats:
        """[date, path] What we hold after each date's call; negative where we have posted.

        The target is the part of the value beyond the threshold. It is called if it is the minimum transfer away.
        """
        targets: Floats = values - np.clip(values, -self.threshold, self.threshold)
        if not self.minimum_transfer:
            return targets
        held = np.zeros(values.shape[1])
        for target in targets:
            np.copyto(target, held, where=np.abs(target - held) < self.minimum_transfer)
            held = target
        return targets
