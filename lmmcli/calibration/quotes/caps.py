"""The quoted caps that end within the grid, each as a sum of caplets."""

from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.calibration.quotes import targets
from lmmcli.formulas.black import out_of_the_money
from lmmcli.market.dates.clock import SAME
from lmmcli.market.market import Market
from lmmcli.market.vols.caplets import Caplets
from lmmcli.market.vols.quotes import CapQuotes


@dataclass(frozen=True, eq=False)
class QuotedCaps:
    """Caps as sums of the first few caplets. Each array is by cap."""

    quotes: CapQuotes
    caplets: Caplets
    rows: Ints  # its place among the quotes
    counts: Ints  # of its caplets

    @staticmethod
    def of(market: Market, quotes: CapQuotes) -> "QuotedCaps":
        rows = np.flatnonzero(targets.within_grid(market, quotes.times))
        counts = np.searchsorted(quotes.periods.end, quotes.times[rows] + SAME)
        caplets = Caplets.of(quotes.periods, market.curves, market.grid.overnight)
        return QuotedCaps(quotes, caplets[: counts.max(initial=0)], rows, counts)

    @property
    def par_rates(self) -> Floats:
        return self.caplets.par_rates[self.counts - 1]

    @property
    def strikes(self) -> Floats:
        return self.par_rates if self.quotes.strikes is None else self.quotes.strikes[self.rows]

    @property
    def signs(self) -> Floats:
        """Each sign is +1 for a cap or -1 for a floor: whichever is out of the money, and so says more of the vol."""
        return out_of_the_money(self.par_rates, self.strikes)

    @property
    def annuities(self) -> Floats:
        """Each caplet's annuity in each cap, [cap, caplet], which is zero past the cap's end."""
        return np.asarray(self.caplets.annuity * (np.arange(len(self.caplets.annuity)) < self.counts[:, None]))

    def flat_vols(self, prices: Floats) -> Floats:
        """The flat vols that give these prices of the caps or floors that `signs` names, or NaN."""
        vols = np.zeros(len(prices))
        for count in np.unique(self.counts).tolist():
            smile = self.counts == count
            strikes, signs = self.strikes[smile, None], self.signs[smile, None]
            vols[smile] = self.caplets[:count].flat_vol(prices[smile], strikes, self.quotes.convention, signs)
        return vols
