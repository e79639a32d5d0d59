"""Notes: coupons and principal, plain, callable, puttable or with a target."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Invalid, under
from lmmcli.market.bonds import Bonds, Terms, fixed_flows, floating_flows
from lmmcli.market.clock import SAME
from lmmcli.market.schedule import ByDate
from lmmcli.products.base import Flows, Linear, Observation, Product, Rights, Seen, Survey, Swaps, Today, expired
from lmmcli.products.coupons import Coupon, Fixed, Geared
from lmmcli.products.exercise import Chances, Exercise, with_linear_option
from lmmcli.products.indexes import IndexRate
from lmmcli.products.legs import (
    Latest,
    MakeCoupon,
    Paid,
    Picked,
    Schedule,
    coupon_drivers,
    coupon_flows,
    curve_drivers,
    unpaid_rates,
)


@dataclass(frozen=True, eq=False)
class Note:
    """Arrays are over the unpaid periods. A fall in the notional is repaid as the period before it ends."""

    schedule: Schedule
    notional: ByDate
    make_coupon: MakeCoupon
    credit_spread: float = 0.0
    redemption: float = 1.0

    @cached_property
    def coupon(self) -> Coupon | Fixed:
        return self.make_coupon(self.schedule)

    @cached_property
    def notionals(self) -> Floats:
        return self.schedule.by_period(self.notional, "notional", self.schedule.live)

    def survival(self, times: Floats) -> Floats:
        return np.asarray(np.exp(-self.credit_spread * times))

    @cached_property
    def accreted(self) -> Floats:
        """What a unit of notional has grown to as each period starts, and at the end."""
        deferred = self.coupon.deferred if isinstance(self.coupon, Fixed) else None
        return (
            np.ones(len(self.notionals) + 1)
            if deferred is None
            else 1 + np.append(0.0, deferred)[-len(self.notionals) - 1 :]
        )

    @cached_property
    def principal(self) -> Terms:
        pay = self.schedule.live.pay
        amounts = np.append(-np.diff(self.notionals), self.notionals[-1] * self.accreted[-1] * self.redemption)
        return fixed_flows(amounts * self.survival(pay), pay)

    def principal_rows(self, late: bool) -> tuple[list[str], Bonds, Floats]:
        """The repayments, seen today or as their periods end, and the dates on which those periods end."""
        live, rows = self.schedule.live, np.flatnonzero(self.principal.amount)
        times = np.maximum(live.end[rows], 0.0) * late
        labels = self.schedule.labels("principal")
        return (
            [labels[row] for row in rows],
            Bonds.single(times, live.pay[rows], self.principal.amount[rows]),
            live.end_date[rows],
        )

    def coupons_today(self) -> Bonds | None:
        """The coupons as bonds, where they are linear in rates."""
        live, coupon = self.schedule.live, self.coupon
        sizes = self.notionals * live.accrual * self.survival(live.pay)
        if isinstance(coupon, Fixed):
            return Bonds.single(np.zeros(len(live)), live.pay, sizes * coupon.rates[:, 0])
        plain = isinstance(coupon, Geared) and coupon.floor is None and coupon.cap is None
        if plain and isinstance(coupon, Geared) and isinstance(coupon.index, IndexRate):
            gearing = np.broadcast_to(coupon.gearing, coupon.spread.shape)[:, 0]
            if np.array_equal(coupon.index.periods.start, live.start) and gearing.all():
                return coupon.index.today(sizes * gearing, coupon.spread[:, 0] / gearing)
        return None

    def elapsed(self, rows: Ints, days: Floats) -> Floats:
        """The accrual from the start of each of these periods to its day."""
        clock, live = self.schedule.market.clock, self.schedule.live
        spans = zip(live.start_date[rows], np.minimum(days, live.end_date[rows]), strict=True)
        return np.array([clock.accrual(start, day, self.schedule.leg.day_count) for start, day in spans])

    def facts(self) -> dict[str, float]:
        """Interest earned but not yet paid. A rate still to be set is taken at today's forward."""
        schedule, market = self.schedule, self.schedule.market
        rows = np.flatnonzero(schedule.live.start < 0)
        if not len(rows):
            return {"accrued_interest": 0.0}
        if market.grid.overnight and isinstance(getattr(self.coupon, "index", None), IndexRate):
            begun = schedule.whole[schedule.whole.start < 0]  # compounded only as far as today
            ends = np.where(begun.end > 0, market.clock.today, begun.unadjusted_end).tolist()
            cut = market.dates.spans(begun.unadjusted_start.tolist(), ends, schedule.leg)
            rates = self.make_coupon(replace(schedule, whole=replace(cut, pay=begun.pay))).values(Today(market.curves))
            rates = rates[-len(rows) :, 0]
        else:
            self.coupon.values(survey := Survey())
            if any(not isinstance(observable, Bonds) for observable in survey.observables):
                return {}  # a coupon set from a later exchange rate has no accrued interest yet
            rates = unpaid_rates(self.coupon, schedule).values(Today(market.curves))[rows, 0]
        elapsed = self.elapsed(rows, np.full(len(rows), market.clock.today))
        return {"accrued_interest": float(self.notionals[rows] * rates @ elapsed)}

    def flows(self, late: bool) -> list[Flows]:
        labels, principal, _ = self.principal_rows(late)
        sizes = self.notionals * self.survival(self.schedule.live.pay)
        return [coupon_flows(self.coupon, self.schedule, sizes, "coupon", late), Flows(labels, Observation(principal))]


def plain_note(note: Note) -> Product:
    if not len(note.schedule.live):
        return expired()
    coupons = note.coupons_today()
    form = None if coupons is None else Linear([coupons, note.principal_rows(False)[1]])
    return Product(note.flows(late=False), closed_form=form, facts=note.facts())


def redeemable(note: Note, exercise: Exercise, price: ByDate, owner: float, key: str) -> Product:
    """The issuer's call (owner -1) or the holder's put, at `price` of what is outstanding plus accrued interest."""
    schedule, market = note.schedule, note.schedule.market
    clock, live = market.clock, schedule.live
    with under(key):
        days = [clock.adjust(point) for point in exercise.points(clock, schedule, from_start=False)]
        if days[0] < schedule.whole.start_date[0] - SAME or days[-1] > schedule.whole.end_date[-1] - SAME:
            raise Invalid("every date must be on or after the note's start and before its end; remove the others")
        chances = Chances.of(clock, [exercise.decision(clock, day, 0) for day in days], days)
        if not len(chances):
            return plain_note(note)
        times, effective = chances.times, chances.effective
        running = np.searchsorted(live.end_date, chances.dates + SAME)
        elapsed, notionals = note.elapsed(running, chances.dates), note.notionals[running]
        accreted = note.accreted[running] + np.diff(note.accreted)[running] * elapsed / live.accrual[running]
        with under("price"):
            paid = market.dates.values_on(price, chances.dates) * notionals * accreted
        paid = (paid - owner * exercise.fees(market.dates, chances.dates, notionals)) * note.survival(effective)
    accrued = notionals * elapsed * note.survival(effective)  # for each unit of the running coupon's rate
    swaps = _market_swaps(note, chances, running, elapsed)
    labels, principal, principal_ends = note.principal_rows(late=not isinstance(note.coupon, Fixed))

    if isinstance(note.coupon, Fixed):
        coupons, paid = note.coupons_today(), paid + accrued * note.coupon.rates[running, 0]
        assert coupons is not None
        left = [coupons.terms[row:] + note.principal[row:] for row in running]
        gains = [(fixed_flows(paid[j], effective[j]) - left[j]) * owner for j in range(len(chances))]
        tenors = np.array([clock.years(day, live.end_date[-1]) for day in chances.dates])
        underlying = [(schedule.labels("coupon"), coupons), (labels, principal)]
        product = with_linear_option(underlying, chances, gains, swaps, owner=owner, sign=owner, tenors=tenors)
        return replace(product, facts=note.facts())

    rates = Picked(unpaid_rates(note.coupon, schedule), running)
    late = np.flatnonzero((elapsed > 0) & (rates.times > effective + SAME))
    if len(late):
        day = clock.label(chances.dates[late[0]])
        raise Invalid(
            f"the coupon running on {day} is not known by then, so has no accrued interest; use coupon dates", key
        )
    between = np.flatnonzero(elapsed > 0)
    interest = Bonds.single(np.maximum(times, rates.times)[between], effective[between], accrued[between])
    flows = [
        *note.flows(late=True),
        Flows([f"exercise {label}" for label in chances.labels], Observation(Bonds.single(times, effective, paid))),
        Flows([f"accrued {chances.labels[j]}" for j in between], Paid(Picked(rates, between), interest)),
    ]
    ends, stops = np.concatenate([live.end_date, principal_ends]), np.eye(len(chances) + 1, len(chances))
    kept = np.hstack([ends < np.append(chances.dates, np.inf)[:, None] + SAME, stops, stops[:, between]])
    end = float(live.pay[-1])
    drivers = [*curve_drivers(times, effective, end, near=True), *coupon_drivers(note.coupon, times)]
    if len(between) and not note.coupon.remembers:  # the running coupon is part of what is at stake
        drivers.append(Latest(note.coupon, np.searchsorted(note.coupon.times, times + SAME, side="right") - 1, times))
    rights = Rights(times, chances.labels, effective, np.append(effective, end), owner, kept, swaps, drivers)
    return Product(flows, rights, facts=note.facts())


def _market_swaps(note: Note, chances: Chances, running: Ints, elapsed: Floats) -> Swaps:
    """The swap from each exercise date to the note's end, on the note's own dates and notionals."""
    live, floating, annuity = note.schedule.live, [], []
    for row, start, gone in zip(running, chances.effective, elapsed, strict=True):
        rest, notionals = live[row:], (note.notionals * note.accreted[:-1])[row:]
        rest = replace(rest, start=np.append(start, rest.start[1:]), index_accrual=rest.accrual)
        floating.append(floating_flows(notionals, rest))
        annuity.append(fixed_flows(notionals * np.append(rest.accrual[0] - gone, rest.accrual[1:]), rest.pay))
    return Swaps(chances.times, floating, annuity)


@dataclass(frozen=True, eq=False)
class TargetRedemption:
    """What a unit of notional pays in each period: coupons until they sum to the target, and with the last, par."""

    coupon: Coupon | Fixed
    accruals: Floats
    target: float
    guaranteed: bool

    @property
    def times(self) -> Floats:
        return np.maximum.accumulate(self.coupon.times)

    def values(self, seen: Seen) -> Floats:
        coupons = self.accruals * self.coupon.values(seen)
        left, alive, paid = self.target + 0.0 * coupons[0], 1.0 + 0.0 * coupons[0], []
        for row in range(len(self.accruals)):
            final = row == len(self.accruals) - 1
            coupon = left if final and self.guaranteed else np.minimum(coupons[row], left)
            # The sum of coupons that equal the target on paper may miss it in the last digit.
            going_on = 0.0 if final else seen.step(left - coupons[row] - 1e-12)
            paid.append(alive * (coupon + 1.0 - going_on))
            left, alive = left - coupon, alive * going_on
        return np.stack(paid)


def target_redemption(note: Note, target: float, guaranteed: bool) -> Product:
    schedule, live = note.schedule, note.schedule.live
    if not len(live):
        return expired()
    coupon = note.make_coupon(schedule.past_too)
    if isinstance(coupon, Fixed) and coupon.deferred is not None:
        raise Invalid("a zero coupon pays nothing towards a target; use another coupon", "coupon")
    payments = unpaid_rates(TargetRedemption(coupon, schedule.whole.accrual[:, None], target, guaranteed), schedule)
    bonds = Bonds.single(payments.times, live.pay, note.notionals * note.survival(live.pay))
    return Product([Flows(schedule.labels("payment"), Paid(payments, bonds))])
