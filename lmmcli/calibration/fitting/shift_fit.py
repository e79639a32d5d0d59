"""The shift and the local volatility's parameters, fitted to smile quotes before anything else.

With each at-the-money vol matched, they set the prices at other strikes in closed form (exactly, where
Jäckel gives series). A miss is a price difference over the at-the-money vega, so worthless strikes count for little.
"""

from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.calibration import defaults
from lmmcli.calibration.fitting import free_parameters
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.quotes import screening, shift_limits, targets
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import Invalid, Message
from lmmcli.formulas.black import out_of_the_money
from lmmcli.formulas.vol_convention import BLACK, VolConvention
from lmmcli.market.dates.clock import SAME
from lmmcli.market.market import Market
from lmmcli.market.vols.caplets import Caplets, strip
from lmmcli.model.local_volatility import LocalVolatility, Lognormal, from_quoted
from lmmcli.model.volatility import Numbers


@dataclass(frozen=True, eq=False)
class _SkewQuotes:
    """Quotes, each a sum of options on some rates. Each array has the axis that was last named above it."""

    forwards: Floats  # [underlying]
    deviations: Floats  # at the money
    root_times: Floats
    convention: VolConvention
    quote: Ints  # [option]
    underlying: Ints
    sizes: Floats
    strikes: Floats
    vols: Floats
    weights: Floats  # [quote]

    def misses(self, local_volatility: LocalVolatility, shift: float) -> Floats:
        """Each quote's miss, as a share of the typical vol."""
        model_deviations = from_quoted(
            local_volatility,
            self.deviations,
            forward=self.forwards,
            strike=self.forwards,
            shift=shift,
            quoted=self.convention,
        )
        model_deviations = np.nan_to_num(model_deviations, nan=10.0)[self.underlying]
        forwards = self.forwards[self.underlying]
        root_times = self.root_times[self.underlying]
        sign = out_of_the_money(forwards, self.strikes)
        model_prices = local_volatility.price(forwards + shift, self.strikes + shift, model_deviations, sign)
        market_prices = self.convention.price(forwards, self.strikes, self.vols * root_times, sign)
        option_vegas = root_times * self.convention.vega(forwards, forwards, self.deviations[self.underlying])
        gaps = np.bincount(self.quote, self.sizes * (model_prices - market_prices))
        vegas = np.bincount(self.quote, self.sizes * option_vegas)
        typical_vol = np.mean(self.deviations / self.root_times)
        return np.asarray(self.weights * gaps / (vegas * typical_vol))


def skew_quotes(market: Market, spec: CalibrationSpec) -> Bools | None:
    """The swaption smile quotes that these are fitted to: for a shift alone, those on either side of the money."""
    quotes = market.quotes.swaptions
    if quotes is None or quotes.at_the_money.all() or not (spec.local_volatility.missing or fits_shift(market, spec)):
        return None
    chosen = screening.swaptions(market).sound.copy()
    if isinstance(spec.dynamics.local_volatility, Lognormal):
        for side in (quotes.offsets > 0, quotes.offsets < 0):
            chosen &= ~side | (np.abs(quotes.offsets) <= np.abs(quotes.offsets[side]).min(initial=np.inf))
    return chosen if chosen.any() else None


def fits_shift(market: Market, spec: CalibrationSpec) -> bool:
    """Whether the shift is fitted to the smile. One that given vols refer to never is."""
    fits_vols = bool(spec.volatility.missing) and spec.method not in ("none", "correlation")
    return spec.shift is None and not defaults.has_own_skew(spec.dynamics) and fits_vols and screening.has_smile(market)


def _of_caps(market: Market) -> _SkewQuotes | None:
    quotes = market.quotes.caps
    if quotes is None or quotes.strikes is None:
        return None
    used = np.flatnonzero(screening.caps(market).sound)
    counts = np.searchsorted(quotes.periods.end, quotes.times[used] + SAME)
    if not len(used):
        return None
    caplets = Caplets.of(quotes.periods, market.curves, market.grid.overnight)
    forwards = caplets.forward[: counts.max()]
    root_times = np.sqrt(caplets.variance_time[: counts.max()])
    quote, caplet = np.nonzero(np.arange(counts.max()) < counts[:, None])
    return _SkewQuotes(
        forwards=forwards,
        deviations=strip(quotes, caplets, forwards) * root_times,
        root_times=root_times,
        convention=quotes.convention,
        quote=quote,
        underlying=caplet,
        sizes=caplets.annuity[caplet],
        strikes=quotes.strikes[used][quote],
        vols=quotes.vols[used][quote],
        weights=quotes.weights[used],
    )


def _of_swaptions(market: Market, spec: CalibrationSpec) -> _SkewQuotes | None:
    quotes = market.quotes.swaptions
    chosen = skew_quotes(market, spec)
    options = None if chosen is None else targets.swaptions(market, BLACK, "jaeckel", chosen)
    if quotes is None or options is None:
        return None
    forwards = options.elasticities.forwards
    at_the_money = quotes.levels(options.times, quotes.tenors[chosen])
    root_times = np.sqrt(options.times)
    return _SkewQuotes(
        forwards=forwards,
        deviations=at_the_money * root_times,
        root_times=root_times,
        convention=quotes.convention,
        quote=np.arange(len(forwards)),
        underlying=np.arange(len(forwards)),
        sizes=np.ones(len(forwards)),
        strikes=options.strikes,
        vols=quotes.vols[chosen],
        weights=options.weights,
    )


def fit_shift_and_local_volatility(
    market: Market, spec: CalibrationSpec, solver: Solver
) -> tuple[LocalVolatility, Numbers, list[Message]]:
    """The local volatility and the shift: as given, by default, or fitted. Last come the fit's warnings."""
    given = spec.shift or (defaults.default_shift(market, spec),)
    if not spec.local_volatility.missing and not fits_shift(market, spec):
        return spec.local_volatility.make(), given, []
    smiles = [kind for kind in (_of_caps(market), _of_swaptions(market, spec)) if kind is not None]
    if not smiles or len(given) > 1:
        raise Invalid(
            f"fitting {' and '.join(spec.local_volatility.missing) or 'the shift'} needs one shift for all rates, "
            "and caps by strike or a swaption smile within the grid; add them, or give the value",
            "model",
            "local_volatility" if spec.local_volatility.missing else "shift",
            code="missing-key",
        )
    if fits_shift(market, spec):
        shift = _free_shift(market, spec)
    else:
        shift = free_parameters.fixed(given[0])
        shift_limits.check_rates(market, spec, np.full(market.grid.size, given[0]))

    def misses(local_volatility: LocalVolatility, shift: float) -> Floats:
        return np.concatenate([smile.misses(local_volatility, shift) for smile in smiles])

    form = free_parameters.free(spec.local_volatility)
    (local_volatility, value), warnings = free_parameters.fit(solver, "smile", [form, shift], misses, level=0.1)
    if shift.names and value == shift.make([0.0]):
        # No shift gives this smile. The least would floor each rate a deviation below its forward, and leave options
        # at low strikes nearly worthless.
        value = max(defaults.quotes_shift(market), value)
        parts = [form, free_parameters.fixed(value)]
        (local_volatility, _), more = free_parameters.fit(
            solver, "smile at the default shift", parts, misses, level=0.1
        )
        warnings += more
    return local_volatility, (value,), warnings


def _free_shift(market: Market, spec: CalibrationSpec) -> free_parameters.FreeParameters:
    """The shift's range: from the least that suits every at-the-money quote, to about where bonds stay positive."""
    lowest = shift_limits.shift_with_room(market, shift_limits.quoted_options(market, spec), deviations=1.0)
    highest = min(0.5 / float(market.grid.accruals.max()), 1.0)
    if lowest >= highest:
        raise Invalid(
            f"these vols need a shift of {lowest:.0%}, too much for this grid; check their unit", "volatilities"
        )
    span = 100 * (highest - lowest)  # the coordinate is in hundredths
    too_steep = (
        "the smile is steeper than any shift can make it, so the shift is that of these quotes with no smile; check "
        f"the smile, or give model.shift (the steepest skew is at {lowest:.2%})"
    )
    too_flat = (
        f"the smile's normal vols do not rise with the strike as any shift makes them, so the shift is {highest:.0%}, "
        "its bound, which is near normal; give model.shift for another skew"
    )
    return free_parameters.FreeParameters(
        names=["shift"],
        box=[(min(3.0, span / 2), 0.0, span)],
        make=lambda x: lowest + x[0] / 100,
        at_bounds=(Message("smile-beyond-shift", too_steep), Message("smile-beyond-shift", too_flat)),
    )
