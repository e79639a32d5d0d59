"""How large a shift the quotes need, and the refusal of one that is too small.

A rate cannot fall below minus the shift, so no option on it has more time value than min(forward, strike) + shift.
"""

import math
from collections.abc import Sequence

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.quotes import targets
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import Invalid
from lmmcli.formulas.black import out_of_the_money
from lmmcli.formulas.vol_convention import BLACK
from lmmcli.market.market import Market

_LEAST_ROOM = 1e-3


def quoted_options(market: Market, spec: CalibrationSpec) -> list[QuotedOptions]:
    """The caplets and swaptions to be fitted, for their forwards, strikes and vols, which rest on no shift."""
    options = [targets.caplets(market, BLACK), targets.swaptions(market, BLACK, spec.approximation)]
    if spec.deal is not None:
        options.append(targets.coterminals(market, spec.deal, BLACK, spec.approximation))
    return [kind for kind in options if kind is not None]


def _time_values(options: QuotedOptions) -> Floats:
    forwards = options.elasticities.forwards
    deviations = options.vols * np.sqrt(options.times)
    return options.convention.price(forwards, options.strikes, deviations, out_of_the_money(forwards, options.strikes))


def _lowest_levels(options: QuotedOptions) -> Floats:
    return np.minimum(options.elasticities.forwards, options.strikes)


def shift_with_room(market: Market, quoted: Sequence[QuotedOptions], deviations: float) -> float:
    """The least shift that leaves each quoted rate, and each of the grid's, so many normal deviations to fall.

    With one, no total vol of rate plus shift is much above 100%. Black quotes are always met by their own shift.
    """
    grid = market.grid
    rates = market.curves.index.forwards(grid)[grid.first_random :]
    resets = grid.times[grid.first_random : -1]
    least = _LEAST_ROOM - float(rates.min())
    for options in quoted:
        forwards = options.elasticities.forwards
        root_times = np.sqrt(options.times)
        at_the_money = options.convention.price(forwards, forwards, options.vols * root_times)
        normal_vols = math.sqrt(2 * math.pi) * at_the_money / root_times
        for_quotes = deviations * normal_vols * root_times - _lowest_levels(options)
        expiries, expiry_of = np.unique(options.times, return_inverse=True)
        vol_by_expiry = np.bincount(expiry_of, normal_vols) / np.bincount(expiry_of)
        for_rates = deviations * np.interp(resets, expiries, vol_by_expiry) * np.sqrt(resets) - rates
        needed = float(max(for_quotes.max(), for_rates.max()))
        least = max(least, min(needed, -float(options.convention.lowest_rate)))
    return least


def check_rates(market: Market, spec: CalibrationSpec, shifts: Floats) -> None:
    """Refuse a shift that leaves one of the grid's random rates at or below zero."""
    first = market.grid.first_random
    rates = market.curves.index.forwards(market.grid).round(14)
    if first < len(rates) and (rates + shifts)[first:].min() <= 0:
        worst = first + int((rates + shifts)[first:].argmin())
        raise Invalid(
            f"the forward from {market.dates.rate_label(worst)} is {rates[worst]:.4%}, which a lognormal rate with a "
            f"shift of {shifts[worst]:.2%} cannot be; give a shift above {0.0 - rates[worst]:.4%}"
            f"{_advice(market, spec)}",
            "model",
            "shift",
        )


def check_options(market: Market, spec: CalibrationSpec, options: QuotedOptions) -> None:
    """Refuse a shift under which no vol gives a quote's price."""
    if options.elasticities.is_normal:
        return
    if _lowest_levels(options).min() <= options.convention.lowest_rate:
        return  # the fault is in the quotes' own shift, and is reported there
    shifts = options.elasticities.shifts
    excess = _time_values(options) - (_lowest_levels(options) + shifts)
    if excess.max() >= 0:
        worst = int(excess.argmax())
        raise Invalid(
            f"{options.labels[worst]} (a forward of {options.elasticities.forwards[worst]:.4%}) is worth more than a "
            f"rate with a shift of {shifts[worst]:.2%} allows; give a larger shift{_advice(market, spec)}",
            "model",
            "shift",
        )


def _advice(market: Market, spec: CalibrationSpec) -> str:
    """The end of a remedy: one shift that suits every quote, not only the one that failed."""
    least = shift_with_room(market, quoted_options(market, spec), deviations=2.0)
    enough = math.ceil(100 * least - 1e-9) / 100
    if enough * market.grid.accruals.max() >= 1:
        return ", but first check the unit of the vols: they ask for more than this grid allows"
    return f", such as {enough:.0%}"
