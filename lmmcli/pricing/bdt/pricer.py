"""Deals on the Black-Derman-Toy tree of the note report, fitted to the curve and to the caplets' Black prices."""

import math
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.calibration.calibrated import CalibratedModel
from lmmcli.calibration.fit import caplet_prices
from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import DatedClock
from lmmcli.market.dates.schedule import GRACE
from lmmcli.market.market import Market
from lmmcli.pricing.bdt.tree import Caplet, Tree, fit_tree
from lmmcli.products.closed_form_terms import CapletTerms, ClosedForm, CollarTerms, LinearTerms, SwaptionTerms
from lmmcli.products.payoff import ForwardPath

STEPS = 3000
"""About this many over the grid, or one a day if that is more."""


def _step_length(market: Market) -> float:
    """A whole fraction of a day, or of a month where times are plain years, so that dates fall on steps."""
    end = market.grid.times[-1]
    if isinstance(market.clock, DatedClock):
        day = end / (market.dates.grid_points[-1] - market.clock.today)
        return float(day / max(round(STEPS * day / end), 1))
    return 1 / (12 * math.ceil(STEPS / 12 / float(end)))


@dataclass(frozen=True, eq=False)
class Bdt:
    """A tree fitted to one market, and the prices of simple deals on it."""

    calibrated: CalibratedModel
    tree: Tree
    discounts: Floats  # [step]: today's, on the index's curve

    @staticmethod
    def fit(calibrated: CalibratedModel) -> "Bdt":
        market = calibrated.market
        if market.grid.overnight:
            raise Invalid("the tree is for term rates, not for a rate compounded in arrears", code="not-supported")
        step = _step_length(market)
        times = step * np.arange(math.ceil((market.grid.times[-1] + GRACE) / step) + 2)
        discounts = market.curves.index.discount(times)
        periods, strikes, prices = caplet_prices(market, calibrated.parameters)
        steps = np.rint(np.array([periods.fixing, periods.start, periods.end]).T / step).astype(int).tolist()
        caplets = [
            Caplet(
                expiry=fixing,
                start=start,
                end=end,
                strike_growth=1 + length * strike,
                price=length * price * discounts[end],
            )
            for (fixing, start, end), length, strike, price in zip(
                steps, periods.index_accrual, strikes, prices, strict=True
            )
            if fixing > 0
        ]
        return Bdt(calibrated, fit_tree(times, discounts, caplets), discounts)

    def _steps(self, times: Floats) -> Ints:
        return np.rint(times / self.tree.dt).astype(np.int64)

    def _flows(self, bonds: BondSums, row: int) -> tuple[int, Ints, Floats]:
        """One sum of bonds as flows on the tree, each sized to keep its value today."""
        in_row = bonds.row == row
        steps, merged = np.unique(self._steps(bonds.maturities[in_row]), return_inverse=True)
        values = np.bincount(merged, bonds.term_values(self.calibrated.market.curves)[in_row])
        return int(self._steps(bonds.times)[row]), steps, values / self.discounts[steps]

    def price(self, form: ClosedForm | None) -> float:
        curves = self.calibrated.market.curves
        if isinstance(form, LinearTerms) and not any(bonds.foreign for bonds in form.bonds):
            return sum(float(bonds.today(curves).sum()) for bonds in form.bonds)
        if isinstance(form, SwaptionTerms) and form.cash_annuity is None:
            option = self.tree.option_value([self._flows(form.gains, row) for row in range(len(form.tenors))])
            if form.is_straddle:  # by parity
                return 2 * option - float(form.gains.today(curves).sum())
            return self.price(LinearTerms(form.underlying)) + form.owner * option
        if isinstance(form, CapletTerms) and form.payouts is None:
            return self._cap(form)
        if isinstance(form, CollarTerms):
            return self._cap(form.cap) - self._cap(form.floor)
        raise Invalid(
            "the tree prices caps, floors, physical swaptions, Bermudans and fixed-coupon notes only",
            code="not-supported",
        )

    def _cap(self, form: CapletTerms) -> float:
        curves = self.calibrated.market.curves
        periods = form.periods
        forwards = form.index.values(ForwardPath(curves))[:, 0]
        total = 0.0
        annuities = form.sizes * periods.accrual * curves.discount.discount(periods.pay)
        for k in range(len(periods)):
            if form.known[k]:
                total += annuities[k] * max(form.sign * (forwards[k] - form.strikes[k]), 0.0)
                continue
            steps = self._steps(np.array([periods.fixing[k], periods.start[k], periods.end[k]]))
            length = periods.index_accrual[k]
            # An option on a loan, whose two flows are sized so that it is worth length * (forward - strike) today.
            loan = np.array([1 + length * forwards[k], -1 - length * form.strikes[k]])
            flows = form.sign * loan / self.discounts[steps[1:]]
            total += annuities[k] / length * self.tree.option_value([(int(steps[0]), steps[1:], flows)])
        return total
