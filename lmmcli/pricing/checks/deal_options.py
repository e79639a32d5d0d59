"""The plain options that a deal holds, each in today's money and beside the table of its rate's vols."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.calibrated import (
    CalibratedModel,
    CrossCurrencyModel,
    PricingModel,
    by_side,
    currency_of,
    two_currencies,
)
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.fx import forward_rate
from lmmcli.market.observables import ExchangeRate, Observable
from lmmcli.market.vols.caplets import variance_time
from lmmcli.pricing.checks import smile_tables
from lmmcli.pricing.checks.smile_tables import SmileTable
from lmmcli.pricing.cms import annuity_slopes
from lmmcli.pricing.valuation import Valuation
from lmmcli.products.bonds.target import TargetRedemption
from lmmcli.products.closed_form_terms import FxOptionTerms, SwaptionTerms
from lmmcli.products.formula.ending import ending_of
from lmmcli.products.legs import Paid, Picked
from lmmcli.products.payoff import PathView, SharedView
from lmmcli.products.product import Product
from lmmcli.products.rates.coupons import Coupon, Fixed
from lmmcli.products.rates.held_options import FixingSums, HeldOptions, Shape
from lmmcli.products.rates.indexes import CompoundedRate, ExchangeRates, IndexRate, SwapRates

COUNTED_IN_FULL = 0.25
"""The share of paths on which a callable must pay a coupon for its options to count in full. The paths that are not
called are often just those on which the options pay."""

_SHIFTS = np.array([-0.01, 0.01])


@dataclass(frozen=True, eq=False)
class Strip:
    """Options of one shape on one rate. Arrays are [option]."""

    name: str
    shape: Shape
    table: SmileTable
    currency: CalibratedModel | None  # whose rate it is; None for the exchange rate
    times: Floats  # for which a vol applies
    forwards: Floats
    strikes: Floats
    sizes: Floats  # today's value of what the holder gets for a payoff of one
    annuity: float  # today's value of a rate of one on the notional; zero where there is no such rate
    slopes: Floats | None = None  # a, of a swap rate that is paid on one date: see formulas/replication.py

    def live(self) -> "Strip":
        """The strip of the options that are still open."""
        kept = np.flatnonzero((self.times > 0) & np.isfinite(self.strikes) & (self.sizes != 0))
        return replace(
            self,
            times=self.times[kept],
            forwards=self.forwards[kept],
            strikes=self.strikes[kept],
            sizes=self.sizes[kept],
            slopes=None if self.slopes is None else self.slopes[kept],
        )


@dataclass(frozen=True, eq=False)
class _Forwards:
    """Paths on which today's forwards come true, once the curves have moved in parallel by each shift."""

    calibrated: PricingModel
    shifts: Floats

    def __call__(self, observable: Observable) -> Floats:
        count = len(observable.times)
        if isinstance(observable, BondSums):
            currency = currency_of(self.calibrated, observable.foreign)
            values = observable.term_values(currency.market.curves)
            moved = (values * np.exp(-shift * observable.maturities) for shift in self.shifts)
            return np.column_stack([np.bincount(observable.row, each, count) for each in moved])
        forwards = np.ones(count)
        if isinstance(observable, ExchangeRate):
            joint = two_currencies(self.calibrated)
            forwards = forward_rate(joint.spot, joint.market.curves, joint.abroad.market.curves, observable.times)
        return np.outer(forwards, np.ones(len(self.shifts)))

    def indicator(self, rate: Floats) -> Floats:
        return np.asarray(rate > 0, dtype=float)


def strips_of(product: Product, valuation: Valuation, calibrated: PricingModel) -> list[Strip]:
    """A deal's options that have quotes to be held to: those of its coupons, of its exercise right, or itself."""
    has_fx_quotes = isinstance(calibrated, CrossCurrencyModel) and calibrated.fx.quotes
    if not (has_fx_quotes or any(each.market.quotes.blocks() for each in by_side(calibrated).values())):
        return []
    strips = [
        *_of_coupons(product, valuation, calibrated),
        *_of_ending(product, calibrated),
        *_of_exercise(product, valuation, calibrated),
        *_of_fx_option(product, calibrated),
    ]
    return [strip for strip in map(Strip.live, strips) if len(strip.times)]


def _of_coupons(product: Product, valuation: Valuation, calibrated: PricingModel) -> Iterator[Strip]:
    view = _Forwards(calibrated, np.zeros(1))
    counted = np.ones(len(product.times))
    if product.exercise_right and valuation.stops:
        counted = np.minimum(valuation.stops.value @ product.exercise_right.flows_received / COUNTED_IN_FULL, 1.0)
    ends = np.cumsum([len(part.labels) for part in product.flows])
    for part, shares in zip(product.flows, np.split(counted, ends[:-1]), strict=True):
        paid = part.worth
        if not isinstance(paid, Paid) or paid.as_bonds is not None:
            continue
        coupon, rows = (
            (paid.rates.source, paid.rates.rows) if isinstance(paid.rates, Picked) else (paid.rates, slice(None))
        )
        if not isinstance(coupon, Coupon | TargetRedemption):
            continue
        bonds, pay = np.zeros((2, len(coupon.times)))  # by the coupon's row, which may have been paid
        bonds[rows] = view(paid.bonds)[:, 0] * shares
        pay[rows] = paid.bonds.terms.pay
        if isinstance(coupon, Coupon):
            options, annuities = coupon.options(view), bonds
        else:
            options, annuities = _of_target(coupon, view, bonds), bonds * coupon.accruals[:, 0]
        for held in options:
            yield from _of_held(held, view, annuities, pay)


def _of_ending(product: Product, calibrated: PricingModel) -> Iterator[Strip]:
    """The options in `ends_when`, each for what the holder gains by an ending then.

    Without it the deal runs its course; but a sum that falls short of a target is taken to meet it a period later.
    """
    if (ending := ending_of(product)) is None:
        return
    count = len(ending.periods)
    endings = SharedView(_Forwards(calibrated, np.zeros(count + 1)))
    endings.found[ending.survival] = np.triu(np.ones((count + 1, count + 1)))  # path k ends with period k
    flows = product.values(endings)
    values = flows.sum(axis=0) if product.exercise_right is None else product.exercise_right.outcomes(flows)[-1]
    gains = values[:-1] - (values[1:] if ending.condition.remembers else values[-1])
    view = _Forwards(calibrated, np.zeros(1))
    annuity = sum(abs(leg.notionals) @ leg.periods.accrual for leg in product.legs[:1])
    for held in ending.condition.options(view):
        for strip in _of_held(replace(held, name="`ends_when`"), view, gains, ending.periods.pay):
            yield replace(strip, annuity=float(annuity))


def _of_held(held: HeldOptions, view: _Forwards, annuities: Floats, pay: Floats) -> Iterator[Strip]:
    """The strips of one coupon's options. `annuities` and `pay` are by the coupon's row."""
    calibrated = view.calibrated
    index = held.index
    rows = held.fixings
    if held.shape == "slope" and not isinstance(index, SwapRates):
        return
    currency: CalibratedModel | None = calibrated.domestic
    times = index.times
    match index:
        case IndexRate() | CompoundedRate():
            rate = index if isinstance(index, IndexRate) else index.as_one
            currency = currency_of(calibrated, rate.opening.foreign)
            times = variance_time(rate.periods, index.builds_up)
            table = smile_tables.index_table(currency)
        case SwapRates() if held.shape == "slope" or len(index.parts) == 1:
            yield from _on_swap_rates(held, index, view, annuities, pay)
            return
        case SwapRates():
            table = smile_tables.spread_table(calibrated.domestic, index.tenors)
        case ExchangeRates():
            currency = None
            table = smile_tables.exchange_rate_table(two_currencies(calibrated))
        case _:
            return
    if table is not None:
        yield Strip(
            name=held.name,
            shape=held.shape,
            table=table,
            currency=currency,
            times=np.where(index.has_fixed, 0.0, times)[rows],
            forwards=index.values(view)[rows, 0],
            strikes=held.strikes,
            sizes=held.amounts * annuities[held.periods],
            annuity=float(np.abs(annuities).sum()),
        )


def _on_swap_rates(
    held: HeldOptions, index: SwapRates, view: _Forwards, annuities: Floats, pay: Floats
) -> Iterator[Strip]:
    """An option on one swap rate; or the convexity of each rate in the index."""
    currency = view.calibrated.domestic
    rows = held.fixings
    payment_times = np.zeros(len(index.times))
    payment_times[rows] = pay[held.periods]
    for (weight, swaps), tenor in zip(index.parts, index.tenors, strict=True):
        if (table := smile_tables.swap_rate_table(currency, tenor)) is None:
            continue
        forwards = swaps.values(view)[rows, 0]
        yield Strip(
            name=f"{tenor:g}Y swap rate" if held.shape == "slope" else held.name,
            shape=held.shape,
            table=table,
            currency=currency,
            times=np.where(index.has_fixed, 0.0, index.times)[rows],
            forwards=forwards,
            strikes=forwards if held.shape == "slope" else held.strikes,
            sizes=weight * held.amounts * annuities[held.periods],
            annuity=float(np.abs(annuities).sum()),
            slopes=annuity_slopes(swaps, payment_times, currency.market.curves)[rows],
        )


def _of_target(note: TargetRedemption, view: PathView, bonds: Floats) -> list[HeldOptions]:
    """The coupon's options until the forwards meet the target; and the target, as options on the coupons' sum.

    A target that is met repays par a period sooner. One that is not guaranteed also caps the sum, at the end.
    """
    if not isinstance(note.coupon, Coupon):
        return []
    accruals = note.accruals[:, 0]
    excess = np.cumsum(accruals * note.coupon.values(view)[:, 0]) - note.target
    if np.any((excess >= 0) & (note.times <= 0)):
        return []
    is_met_before = np.maximum.accumulate(np.append(False, excess[:-1] >= 0))
    listed = note.coupon.options(view)
    options = [replace(held, amounts=held.amounts * ~is_met_before[held.periods]) for held in listed]
    annuities = np.where(bonds * accruals == 0, np.inf, bonds * accruals)
    sooner = np.append(-np.diff(bonds), 0.0) / annuities
    at_the_end = np.append(np.zeros(len(bonds) - 1), 0.0 if note.guaranteed else -bonds[-1]) / annuities
    for slope in (held for held in listed if held.shape == "slope"):
        periods = slope.periods  # of a leg with phases, only some are on this index
        weights = accruals[periods] * slope.amounts
        sums = FixingSums.running(slope.index, slope.strikes, weights)
        for held in (
            sums.options("target", "jump", excess[periods], sooner[periods]),
            sums.options("target", "kink", excess[periods], at_the_end[periods]),
        ):
            options.append(replace(held, periods=periods))
    return options


def _of_exercise(product: Product, valuation: Valuation, calibrated: PricingModel) -> Iterator[Strip]:
    """The Europeans on the swap rate to the deal's end, each weighted by its share of the exercises.

    The gain from exercise is taken as linear in that rate: gain = mean gain + size * (S - F). That names a strike.
    """
    form = product.closed_form
    right = product.exercise_right
    currency = calibrated.domestic
    curves = currency.market.curves
    if isinstance(form, SwaptionTerms):
        swaps, owner = form.swaps, form.owner
    elif right and all(isinstance(leg.coupon, Fixed) or leg.coupon.has_forwards for leg in product.legs):
        swaps, owner = right.swaps, right.owner
    else:
        return
    shares = valuation.stops.value[:-1] + 1e-9 if valuation.stops else np.ones(1)  # equal, if it is never exercised
    shares = shares / shares.sum()
    table = smile_tables.swap_rate_table(currency, float(shares @ (swaps.annuity.last_payments - swaps.times)))
    if table is None:
        return
    annuities = swaps.annuity.today(curves)
    if isinstance(form, SwaptionTerms):
        gains, sizes = form.gains.today(curves), form.sign * annuities
    else:
        gains, sizes = _gains(product, valuation, _Forwards(calibrated, _SHIFTS))
    forwards = swaps.floating.today(curves) / annuities
    yield Strip(
        name="exercise right" if right else "swaption",
        shape="kink",
        table=table,
        currency=currency,
        times=swaps.times,
        forwards=forwards,
        strikes=forwards - gains / np.where(sizes == 0, np.nan, sizes),
        sizes=owner * shares * np.abs(sizes),
        annuity=float(shares @ np.abs(annuities)),
    )


def _gains(product: Product, valuation: Valuation, view: _Forwards) -> tuple[Floats, Floats]:
    """What exercise on each date gains its owner on average, and the slope of that in the swap rate."""
    right = product.exercise_right
    assert right is not None and valuation.one_date is not None
    one_date = valuation.one_date.value
    outcomes = right.flows_received @ (product.values(view) * np.ones(len(view.shifts)))
    moved = (outcomes[:-1] - outcomes[-1]) * np.exp(np.outer(right.times, view.shifts))  # the move comes at exercise
    slopes = np.diff(moved)[:, 0] / np.diff(right.swaps.values(view))[:, 0]
    return right.owner * (one_date[:-1] - one_date[-1]), right.owner * slopes


def _of_fx_option(product: Product, calibrated: PricingModel) -> Iterator[Strip]:
    form = product.closed_form
    if not isinstance(form, FxOptionTerms):
        return
    joint = two_currencies(calibrated)
    if table := smile_tables.exchange_rate_table(joint):
        yield Strip(
            name="option",
            shape="kink",
            table=table,
            currency=None,
            times=np.array([form.expiry]),
            forwards=np.array([joint.formula.forward(form.delivery)]),
            strikes=np.array([form.strike]),
            sizes=form.notional * calibrated.market.curves.discount.discount(np.array([form.delivery])),
            annuity=0.0,
        )
