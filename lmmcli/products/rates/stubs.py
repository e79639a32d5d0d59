"""A stub that is set from other tenors than its leg's: one index, or a straight line between two."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import Periods
from lmmcli.market.dates.tenor import Tenor
from lmmcli.products.rates.indexes import known_rates
from lmmcli.products.rates.leg_index import LegIndex
from lmmcli.products.rates.resets import StubRate

A_WEEK = 7.5 / 365
_PLACES = ("front", "back")


def stub_rates(index: LegIndex, resets: Periods, step: Tenor | None) -> dict[int, StubRate]:
    """The rate of each reset that the leg's `stub_index` sets, by its row. Regular resets are `step` apart."""
    schedule = index.schedule
    points = schedule.laid_out
    start = schedule.whole.unadjusted_start[:1]
    is_entered_inside = not schedule.is_cut and not np.isin(start, points).all()  # as a Bermudan's swap may be
    first = start[0] if is_entered_inside else points[0]
    rates = {}
    for place, names in _by_place(index).items():
        is_stub = resets.unadjusted_start == first if place == "front" else resets.unadjusted_end == points[-1]
        for row in np.flatnonzero(is_stub).tolist():
            is_agreed = round(resets.fixing_date[row], 6) in index.fixings.agreed
            if not is_agreed and row not in rates and (others := _in_the_market(index, names)):
                _check_is_one_reset(others, step)
                rates[row] = _interpolated(others, resets[row : row + 1])
    return rates


def _by_place(index: LegIndex) -> Mapping[str, Sequence[str]]:
    """Indexes that are given no place are for whichever ends of the leg are irregular."""
    schedule = index.schedule
    given = schedule.leg.stub_index
    if given is None:
        return {}
    own = [place for place, is_own in zip(_PLACES, schedule.has_legs_ends, strict=True) if is_own]
    if isinstance(given, Mapping):
        return {place: given[place] for place in own if place in given}
    points = schedule.laid_out
    places = []
    if frequency := schedule.leg.frequency:
        rolling = schedule.market.dates.rolling(schedule.leg, points, frequency)
        ends = {"front": points[:2], "back": points[-2:]}
        places = [place for place in own if not rolling.is_regular(*ends[place])]
    if not places and len(own) == len(_PLACES):
        remedy = "check its dates, or give {front: ...} for the stub of an exercise inside a period"
        raise Invalid(f"this leg has no stub; {remedy}", "stub_index")
    return dict.fromkeys(places, given)


def _in_the_market(index: LegIndex, names: Sequence[str]) -> list[LegIndex]:
    """The named indexes; or none, with a warning, if the market lacks one."""
    schedule = index.schedule
    others = []
    for name in names:
        leg = replace(schedule.leg, index=name, fixings=None)
        try:
            conventions = schedule.market.dates.index_of(leg)
        except Invalid:
            schedule.warn(
                "stub-fixing-assumed",
                f"the market has no curve for {name}, so a stub is set from {index.name}; add it to the market's "
                "`index_curves`, or give the rate agreed in the leg's own `fixings`",
            )
            return []
        if conventions.rate == "term" and conventions.index_tenor is None:
            raise Invalid(f"the market does not say how long {name} runs; give it `conventions.tenor`", "stub_index")
        others.append(LegIndex(replace(schedule, leg=leg)))
    return others


def _check_is_one_reset(others: Sequence[LegIndex], step: Tenor | None) -> None:
    """A leg that compounds cuts a long stub into resets, so an index for the whole of that stub would be misplaced."""
    leg = others[0].schedule.leg
    longest = max(other.tenor.years if other.tenor and not other.is_overnight else 0.0 for other in others)
    if step and leg.frequency and step.years < leg.frequency.years and longest > step.years:
        message = f"on a leg that resets every {step}, a stub longer than that is not modelled; give a shorter index"
        raise Invalid(message, "stub_index", code="not-supported")


def _interpolated(indexes: Sequence[LegIndex], stub: Periods) -> StubRate:
    """rate = r1 + (r2 - r1) * (days - days1) / (days2 - days1), with each tenor's days from the stub's start."""
    deposits = [index.deposits(stub, Tenor(days=1) if index.is_overnight else index.tenor) for index in indexes]
    lengths = np.array([(deposit.end - deposit.start).item() for deposit in deposits])
    return StubRate(
        indexes=[index.curve for index in indexes],
        shares=_shares(lengths, (stub.end - stub.start).item()),
        known=np.concatenate([known_rates(index.fixings, stub.fixing_date) for index in indexes]),
        starts=np.concatenate([deposit.start for deposit in deposits]),
        ends=np.concatenate([deposit.end for deposit in deposits]),
        index_accruals=np.concatenate([deposit.index_accrual for deposit in deposits]),
    )


def _shares(lengths: Floats, stub: float) -> Floats:
    if len(lengths) == 1:
        return np.ones(1)
    first, second = lengths
    if abs(second - first) < SAME or not lengths.min() - A_WEEK < stub < lengths.max() + A_WEEK:
        message = f"a stub of {365 * stub:.0f} days is not between these; name a shorter tenor and a longer one"
        raise Invalid(message, "stub_index")
    return np.asarray(np.array([second - stub, stub - first]) / (second - first))
