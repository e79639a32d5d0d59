"""A period that is made of parts, each with a rate of its own: a term rate's resets, or calculation periods."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Invalid
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.leg import ResetCompounding
from lmmcli.market.dates.schedule import Periods
from lmmcli.market.dates.tenor import Tenor
from lmmcli.products.rates.indexes import CompoundedRate, FloatingRate, IndexRate
from lmmcli.products.rates.leg_index import LegIndex
from lmmcli.products.rates.resets import Projection, Reinvestment, Resets, StubRate
from lmmcli.products.schedule import Schedule, multiple

_REINVESTMENT: dict[ResetCompounding, Reinvestment] = {
    "compound": "rate_and_spread",
    "flat": "rate",
    "spread_exclusive": "rate",
    "none": "none",
}


def cut_into(schedule: Schedule, step: Tenor) -> tuple[Periods, Ints]:
    """The parts of all the periods, and where each period's begin among them, with their number last.

    Parts run from each period's start. But where they fill a regular period, those of a front stub are counted back
    from its end, which keeps them on the leg's roll days.
    """
    dates = schedule.market.dates
    periods = schedule.periods
    rolling = dates.rolling(schedule.leg, schedule.laid_out, step)
    keeps_roll_days = multiple(schedule.leg.frequency, step) > 0
    spans: list[tuple[float, float]] = []
    accrual_ends = []
    firsts = [0]
    for start, end, accrual_end in zip(periods.unadjusted_start, periods.unadjusted_end, periods.end_date, strict=True):
        is_front = keeps_roll_days and schedule.leg.stub.endswith("front") and start not in schedule.laid_out[1:]
        first = schedule.clock.adjust(start) if step.days and not keeps_roll_days else start
        for span in pairwise(rolling.dates(first, end, "short_front" if is_front else "short_back")):
            if schedule.clock.adjust(span[0]) < accrual_end - SAME:
                spans.append(span)
                accrual_ends.append(accrual_end)
        firsts.append(len(spans))
        if len(spans) > limits.PERIODS:
            raise Invalid(f"this leg has more than {limits.PERIODS:,} resets; shorten it", code="past-limit")
    parts = dates.spans([start for start, _ in spans], [end for _, end in spans], schedule.leg)
    return replace(parts, accrual=schedule.accrued(parts, np.array(accrual_ends))), np.array(firsts)


@dataclass(frozen=True, eq=False, kw_only=True)
class Parts:
    """The parts of all a leg's periods. Period i has those from firsts[i] to firsts[i + 1]."""

    rate: FloatingRate
    firsts: Ints
    accruals: Floats
    known: Floats  # NaN where the rate is still to fix
    deposits: Periods  # the days over which each rate runs
    spanned: Periods  # and those up to the next part's, over which the model's growth runs
    composites: Mapping[int, StubRate | Resets]
    is_linear: bool  # whether each would be, if it were paid as it ends

    def joined(self, index: LegIndex, spreads: Floats | None, compounding: ResetCompounding | None) -> CompoundedRate:
        """Each period's rate. `spreads`, one for each period, are compounded with the parts."""
        periods = index.schedule.periods
        spreads = np.zeros(len(periods)) if spreads is None else spreads
        reinvestment = _REINVESTMENT[compounding or "spread_exclusive"]
        deposits, spanned = self.deposits, self.spanned
        rows = np.zeros((int(np.diff(self.firsts).max()), len(periods)), dtype=np.int64)
        weights = np.zeros(rows.shape)
        projections = []
        for period, (first, stop) in enumerate(pairwise(map(int, self.firsts))):
            own = slice(first, stop)
            accruals = self.accruals[own] if self.accruals[own].any() else spanned.index_accrual[own]
            rows[:, period] = np.minimum(first + np.arange(len(rows)), stop - 1)
            weights[: stop - first, period] = accruals
            coupon = Resets(
                index=index.curve,
                known=self.known[own],
                starts=deposits.start[own],
                ends=deposits.end[own],
                index_accruals=deposits.index_accrual[own],
                weights=accruals,
                spread=float(spreads[period]),
                reinvestment=reinvestment,
                composites={row - first: rate for row, rate in self.composites.items() if first <= row < stop},
            )
            first_open = first + int(np.argmax(np.isnan(coupon.known)))
            accrual_to_come = float(spanned.index_accrual[first_open:stop].sum())
            projections.append(Projection(coupon, spanned.start[first_open], spanned.end[stop - 1], accrual_to_come))
        foreign = index.schedule.is_foreign
        return CompoundedRate(
            resets=self.rate,
            rows=rows,
            weights=weights[:, :, None],
            spreads=spreads[:, None],
            reinvestment=reinvestment,
            as_one=IndexRate.projected(periods, projections, compounded=index.is_overnight, foreign=foreign),
            is_linear=self.is_linear and reinvestment != "none",
        )
