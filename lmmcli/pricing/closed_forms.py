"""The Black price beside each simulated one: at the market's quotes where it has them, else at the model's vols."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import assert_never

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations import swap_rates
from lmmcli.calibration.approximations.smile import model_prices
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel, two_currencies
from lmmcli.calibration.quotes import screening
from lmmcli.calibration.quotes.baskets import market_vols, strikes_of
from lmmcli.errors import CalibrationError, Invalid, Message
from lmmcli.formulas.black import black
from lmmcli.formulas.vol_convention import BLACK, NORMAL, VolConvention, shifted_black
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import SAME
from lmmcli.market.fx import forward_rate
from lmmcli.market.vols.caplets import Caplets, check_carries, strip, variance_time
from lmmcli.pricing.cms import coupon_values
from lmmcli.pricing.futures import model_futures_rate
from lmmcli.products.closed_form_terms import (
    CapletTerms,
    ClosedForm,
    CmsTerms,
    CollarTerms,
    FutureTerms,
    FxOptionTerms,
    LinearTerms,
    StrangleTerms,
    SwaptionTerms,
)
from lmmcli.products.payoff import ForwardPath
from lmmcli.products.rates.indexes import IndexRate
from lmmcli.simulation.steps.sums import BondEntries


@dataclass(frozen=True, eq=False)
class BlackValue:
    """A deal's closed-form price, and the vols behind it. It is empty where the deal has no closed form."""

    price: float | None = None
    source: str | None = None  # market, model or curve
    rows: Floats | None = None  # for each of the product's flows, where it has one for each
    vols: Floats | None = None  # likewise
    vol_type: str | None = None
    market_vol: float | None = None
    implied: Callable[[float], float] | None = None  # the vol at which the closed form gives a price
    facts: dict[str, float] = field(default_factory=dict)
    warnings: Sequence[Message] = ()


def black_value(form: ClosedForm | None, calibrated: PricingModel) -> BlackValue:
    """A deal's closed-form price, or a warning of why it has none; it then keeps its simulated price."""
    try:
        return _closed_form(form, calibrated)
    except (Invalid, CalibrationError) as error:
        return BlackValue(warnings=[Message("no-black-price", f"no Black price: {error}")])


def _closed_form(form: ClosedForm | None, calibrated: PricingModel) -> BlackValue:
    match form:
        case None:
            return BlackValue()
        case LinearTerms():
            rows = _today(form.bonds, calibrated)
            return BlackValue(float(rows.sum()), "curve", rows)
        case CapletTerms():
            return _optionlets(form, calibrated.domestic)
        case CollarTerms():
            return _collar(form, calibrated.domestic)
        case CmsTerms():
            return _replicated(form, calibrated.domestic)
        case SwaptionTerms():
            return _europeans(form, calibrated.domestic)
        case StrangleTerms():
            payer, receiver = (_europeans(side, calibrated.domestic) for side in (form.payer, form.receiver))
            rows = np.array([payer.price, receiver.price])
            return BlackValue(float(rows.sum()), payer.source, rows)
        case FutureTerms():
            return _future(form, calibrated.domestic)
        case FxOptionTerms():
            return _fx_option(form, two_currencies(calibrated))
        case _:
            assert_never(form)


def _today(bonds: Sequence[BondSums], calibrated: PricingModel) -> Floats:
    def today(part: BondSums) -> Floats:
        if part.foreign:
            joint = two_currencies(calibrated)
            return joint.spot * part.today(joint.abroad.market.curves)
        return part.today(calibrated.market.curves)

    return np.concatenate([np.empty(0), *map(today, bonds)])


def _vol_type(convention: VolConvention) -> str:
    return "shifted_black" if convention.shift else convention.type


def _usual_convention(calibrated: CalibratedModel, model_shift: float) -> VolConvention:
    """The convention of vols that no quote gives: that of the market's other quotes, or else the model's own."""
    of_model = NORMAL if calibrated.dynamics.has_normal_vols else shifted_black(model_shift)
    return next((quotes.convention for quotes in calibrated.market.quotes.blocks().values()), of_model)


def _quoted_caplet_vols(
    calibrated: CalibratedModel, starts: Floats, strikes: Floats
) -> tuple[Floats, VolConvention] | None:
    market = screening.believed(calibrated.market)
    if (listed := market.quotes.caplets) is not None:
        return np.interp(starts, listed.times, listed.vols), listed.convention
    if (caps := market.quotes.caps) is None:
        return None
    caplets = Caplets.of(caps.periods, market.curves, market.grid.overnight)
    vols = np.zeros(len(starts))
    for strike in np.unique(strikes if caps.strikes is not None else strikes[:1]):
        at_strike = (strikes == strike) | (caps.strikes is None)
        count = min(int(np.searchsorted(caps.periods.start, starts[at_strike].max() - SAME)) + 1, len(caps.periods))
        stripped = strip(caps, caplets, np.full(count, strike))[:count]
        vols[at_strike] = np.interp(starts[at_strike], caps.periods.start[:count], stripped)
    return vols, caps.convention


def _smile_slopes(calibrated: CalibratedModel, starts: Floats, strikes: Floats) -> Floats:
    """The slope of each caplet's quoted vol in its strike. At a quoted strike it is the mean of those either side."""
    below, above = (_quoted_caplet_vols(calibrated, starts, strikes + step) for step in (-1e-6, 1e-6))
    assert below and above
    return (above[0] - below[0]) / 2e-6


def _at_model_vols(index: IndexRate, calibrated: CalibratedModel, sign: float) -> Callable[[Floats], Floats]:
    """Undiscounted caplets by strike, under the model's own dynamics."""
    market = calibrated.market
    rates = swap_rates.of_index(index, market.grid, market.curves, calibrated.factor_loadings.convention)
    return partial(model_prices, rates, calibrated.factor_loadings, sign=sign)


def _optionlets(form: CapletTerms, calibrated: CalibratedModel) -> BlackValue:
    assert isinstance(form.index, IndexRate)
    market = calibrated.market
    periods = form.periods
    strikes = form.strikes
    forwards = form.index.values(ForwardPath(market.curves))[:, 0]
    is_live = form.known == 0
    annuities = form.sizes * periods.accrual * market.curves.discount.discount(periods.pay)
    caplets = Caplets(forwards, annuities, variance_time(periods, market.grid.overnight) * is_live)
    root_times = np.sqrt(caplets.variance_time)
    quoted = _quoted_caplet_vols(calibrated, periods.start, strikes)
    if quoted is None:
        source = "model"
        convention = _usual_convention(calibrated, float(calibrated.factor_loadings.shifts[0]))
        price = _at_model_vols(form.index, calibrated, form.sign)
        deviations = convention.implied_deviation(price(strikes), forwards, strikes, form.sign)
        vols = deviations / np.where(root_times > 0, root_times, np.nan)
    else:
        source = "market"
        vols, convention = quoted
        check_carries(convention, forwards[is_live], lambda _: "a caplet's forward")
        price = partial(convention.price, forwards, deviation=vols * root_times, sign=form.sign)
    if form.payouts is not None:  # a digital is the slope of the price in the strike, along the smile
        slope = form.sign * (price(strikes - 1e-7) - price(strikes + 1e-7)) / 2e-7
        if quoted:
            vegas = convention.vega(forwards, strikes, vols * root_times) * root_times
            slope -= form.sign * vegas * _smile_slopes(calibrated, periods.start, strikes)
        rows = annuities * form.payouts * np.where(is_live, slope, form.sign * (forwards - strikes) > 0)
        return BlackValue(float(rows.sum()), source, rows)

    def implied(value: float) -> float:
        return float(caplets.flat_vol(value, strikes[None, :], convention, form.sign)[0])

    rows = annuities * price(strikes)
    total = float(rows.sum())
    return BlackValue(
        price=total,
        source=source,
        rows=rows,
        vols=vols,
        vol_type=_vol_type(convention),
        market_vol=implied(total) if quoted else None,
        implied=implied,
    )


def _collar(form: CollarTerms, calibrated: CalibratedModel) -> BlackValue:
    """The cap less the floor, each at its own vols. No one vol gives that price."""
    cap = _optionlets(form.cap, calibrated)
    floor = _optionlets(form.floor, calibrated)
    assert cap.rows is not None and floor.rows is not None
    rows = cap.rows - floor.rows
    return BlackValue(float(rows.sum()), cap.source, rows)


def _replicated(form: CmsTerms, calibrated: CalibratedModel) -> BlackValue:
    """The price of coupons on swap rates, which only swaption quotes give."""
    market = screening.believed(calibrated.market)
    if (quotes := market.quotes.swaptions) is None:
        return BlackValue()
    curves = market.curves
    parts = [
        part.today(curves) if isinstance(part, BondSums) else coupon_values(part, quotes, curves) for part in form.parts
    ]
    rows = np.concatenate(parts)
    return BlackValue(float(rows.sum()), "market", rows)


def quoted_vols(form: SwaptionTerms, calibrated: CalibratedModel) -> Floats:
    """The market's vol of each option at its strike, in the type of its swaption quotes, which it must have."""
    # A fit to the deal was given these vols before there was any model.
    fitted_to_deal = calibrated.spec.deal is not None
    return market_vols(
        screening.believed(calibrated.market), form, None if fitted_to_deal else calibrated.factor_loadings
    )


def _europeans(form: SwaptionTerms, calibrated: CalibratedModel) -> BlackValue:
    market = calibrated.market
    quotes = market.quotes.swaptions
    times = form.swaps.times
    forwards, annuities, strikes = strikes_of(form, market.curves)
    if form.cash_annuity is not None:
        annuities = form.cash_annuity.values(ForwardPath(market.curves))[:, 0]
    if quotes is None:
        source = "model"
        vols = None
        options, convention = _swaptions_in_model(form, calibrated, strikes)
    else:
        source = "market"
        convention = quotes.convention
        check_carries(convention, forwards, lambda _: "the forward swap rate")
        vols = quoted_vols(form, calibrated)
        options = convention.price(forwards, strikes, vols * np.sqrt(times), form.sign)
    rows = annuities * options
    if form.is_straddle:  # by parity, the other option is this one less its swap
        rows = np.append(rows, rows - annuities * form.sign * (forwards - strikes))
    price = float(rows.sum() if form.is_straddle else rows.max())
    if form.underlying:
        underlying = float(_today(form.underlying, calibrated).sum())
        return BlackValue(underlying + form.owner * price, source, facts={"underlying_price": underlying})
    if len(times) > 1 or times[0] <= 0:
        return BlackValue(price, source)

    def implied(value: float) -> float:
        option = value / annuities
        if form.is_straddle:
            option = (option + form.sign * (forwards - strikes)) / 2
        deviation = convention.implied_deviation(option, forwards, strikes, form.sign)[0]
        return float(deviation / np.sqrt(times[0]))

    return BlackValue(
        price=price,
        source=source,
        rows=rows,
        vols=None if vols is None else np.repeat(vols, len(rows)),
        vol_type=_vol_type(convention),
        market_vol=None if vols is None else float(vols[0]),
        implied=implied,
        facts={"forward": float(forwards[0])},
    )


def _swaptions_in_model(
    form: SwaptionTerms, calibrated: CalibratedModel, strikes: Floats
) -> tuple[Floats, VolConvention]:
    """Prices over annuities by the swaption formula, and the convention in which to state their vols."""
    market = calibrated.market
    rates = swap_rates.of_swaps(
        floating=BondEntries.of(form.swaps.floating, market.grid),
        annuity=BondEntries.of(form.swaps.annuity, market.grid),
        curves=market.curves,
        convention=calibrated.factor_loadings.convention,
        approximation=calibrated.spec.approximation,
    )
    prices = model_prices(rates, calibrated.factor_loadings, strikes, form.sign)
    return prices, _usual_convention(calibrated, float(rates.shifts[0]))


def _future(form: FutureTerms, calibrated: CalibratedModel) -> BlackValue:
    futures = model_futures_rate(form, calibrated)
    warnings = []
    if not futures.has_converged:
        text = (
            "lognormal tails dominate this futures rate: the formula has not converged and the simulation's error is "
            "understated, so trust neither; a larger shift thins the tails"
        )
        warnings.append(Message("futures-tails-dominate", text))
    facts = {"forward": futures.forward, "formula_futures_rate": futures.rate}
    return BlackValue(form.base + form.slope * futures.rate, "model", facts=facts, warnings=warnings)


def _fx_option(form: FxOptionTerms, calibrated: CrossCurrencyModel) -> BlackValue:
    curves = (calibrated.market.curves, calibrated.abroad.market.curves)
    forward = float(forward_rate(calibrated.spot, *curves, form.delivery))
    size = form.notional * float(calibrated.market.curves.discount.discount(form.delivery))
    root_time = np.sqrt(form.expiry)
    if not root_time:
        return BlackValue(size * max(form.sign * (forward - form.strike), 0.0), "curve")
    quotes = calibrated.fx.quotes
    warnings = []
    if quotes is not None:
        vol = quotes.vol(form.expiry, form.strike, forward_rate(calibrated.spot, *curves, quotes.times))
    else:
        vol, is_reliable = calibrated.formula.vol(form.expiry, form.strike)
        if not is_reliable:
            text = "the Black price uses the FX formula past its accuracy, at this expiry and strike"
            warnings.append(Message("fx-formula-doubtful", text))

    def implied(value: float) -> float:
        return float(BLACK.implied_deviation(value / size, forward, form.strike, form.sign) / root_time)

    return BlackValue(
        price=size * float(black(forward, form.strike, vol * root_time, form.sign)),
        source="market" if quotes else "model",
        vol_type="black",
        market_vol=vol if quotes else None,
        implied=implied,
        facts={"forward": forward},
        warnings=warnings,
    )
