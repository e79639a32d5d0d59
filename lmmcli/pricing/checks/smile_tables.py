"""The market's smile beside the model's, for each rate that has quotes.

A table is made once for a model, from the quoted options themselves, and each deal reads its own options from it by
their time and their distance from the money. So the check of a deal costs next to nothing, and a rate that is not
quoted, such as one in arrears or on another index, is read as the quoted one that is nearest it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations.smile import model_prices
from lmmcli.calibration.approximations.swap_rates import Elasticities
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel
from lmmcli.calibration.quotes import screening, spreads, targets
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.errors import CalibrationError, Invalid
from lmmcli.formulas.black import black, out_of_the_money
from lmmcli.formulas.vol_convention import NORMAL
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.vols.caplets import Caplets, strip_smiles
from lmmcli.market.vols.quotes import CapQuotes

MOST_SKEW = 0.15
"""Where the market has no smile, its vol away from the money is a guess, and the model's skew may add up to this."""

_STEP = 0.125
_CENTRE = 24
DISTANCES = np.sinh(_STEP * np.arange(-_CENTRE, _CENTRE + 1))
"""The distances of a table's strikes from the forward, in at-the-money standard deviations: up to ten each way."""

_USUAL_YEARS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])

QuotedKind = Literal["caps", "swaptions", "spreads", "fx"]


class Vols(NamedTuple):
    """Normal vols of the same options, or what follows from each."""

    quoted: Floats  # as the Black column reads the rate's own quotes
    market: Floats  # the same, but with any smile that only other quotes tell of
    skewed: Floats  # the same, but with the model's own shape beyond the quoted strikes
    model: Floats


@dataclass(frozen=True, eq=False)
class SmileTable:
    """One rate's vols. They are linear between its times, and flat outside them and beyond its distances."""

    times: Floats
    vols: Floats  # [field of `Vols`, time, distance]
    kind: QuotedKind  # of the quotes that give its smile, or else its level
    has_smile: bool

    def deviations(self, times: Floats) -> Floats:
        """The market's deviations at the money."""
        return np.asarray(np.interp(times, self.times, self.vols[0, :, _CENTRE]) * np.sqrt(times))

    def at(self, times: Floats, offsets: Floats) -> Floats:
        """The vols [field of `Vols`, option, strike], at times[option] and offsets[option, strike] from the forward."""
        return self._at_distances(times, offsets / np.maximum(self.deviations(times), 1e-12)[:, None])

    def _at_distances(self, times: Floats, distances: Floats) -> Floats:
        rows = np.interp(times, self.times, np.arange(len(self.times)))[:, None]
        columns = np.clip(np.arcsinh(distances) / _STEP + _CENTRE, 0, 2 * _CENTRE - 1e-9)
        flat = self.vols.reshape(len(self.vols), -1)

        def on_smiles(whole_rows: Floats) -> Floats:
            places = (whole_rows * len(DISTANCES) + columns).astype(np.int64)
            lower = flat.take(places, axis=1)
            return np.asarray(lower + columns % 1 * (flat.take(places + 1, axis=1) - lower))

        return (1 - rows % 1) * on_smiles(np.floor(rows)) + rows % 1 * on_smiles(np.ceil(rows))

    def missed_as(self, other: "SmileTable", has_level: bool) -> "SmileTable":
        """This table, with the model missing it as it does the other: only away from the money, if it `has_level`."""
        own = Vols(*self.vols)
        theirs = Vols(*other._at_distances(self.times, np.tile(DISTANCES, (len(self.times), 1))))
        change_of_shape = (_shape(own.model) - _shape(theirs.model)) * theirs.market[:, [_CENTRE]]
        market, skewed = np.maximum(np.array([theirs.market, theirs.skewed]) + change_of_shape, 0.0)
        levels = ratio(own.quoted, theirs.market if has_level else theirs.model)[:, [_CENTRE]]
        vols = np.array([own.quoted, levels * market, levels * skewed, own.model])
        return SmileTable(self.times, vols, other.kind, other.has_smile)


def ratio(vols: Floats, others: Floats) -> Floats:
    """The ratio of two vols, which is one where the second is nil."""
    return np.asarray(np.divide(vols, others, out=np.ones(np.broadcast(vols, others).shape), where=others > 0))


def _shape(vols: Floats) -> Floats:
    return ratio(vols, vols[:, [_CENTRE]])


def _table(
    kind: QuotedKind,
    times: Floats,
    forwards: Floats,
    *,
    market: Callable[[Floats], Floats],
    model: Callable[[Floats], Floats],
    reach: Floats | None,
) -> SmileTable:
    """A table. `market` and `model` price the options out of the money, undiscounted, at strikes[time, strike].

    `reach` is [time, 2]: the lowest and the highest quoted strike, or None where the quotes have no smile.
    """
    forwards = forwards[:, None]
    strikes = forwards + np.sqrt(2 * np.pi) * market(forwards) * DISTANCES
    prices = np.array([market(strikes), model(strikes)])
    prices = np.where(np.isnan(prices), prices[0], prices)  # the model is not faulted where its formula fails
    prices = np.where(prices > 1e-30, prices, 0.0)
    deviations = NORMAL.implied_deviation(prices, forwards, strikes, out_of_the_money(forwards, strikes))
    quoted, in_model = deviations / np.sqrt(times)[:, None]
    misses = ratio(in_model, quoted)
    if reach is None:
        skews = np.clip(_shape(misses), 1 - MOST_SKEW, 1 + MOST_SKEW)
    else:
        nearest_quoted = np.clip(strikes, reach[:, :1], reach[:, 1:])
        skews = ratio(misses, np.array(list(map(np.interp, nearest_quoted, strikes, misses))))
    return SmileTable(times, np.array([quoted, quoted, quoted * skews, in_model]), kind, reach is not None)


def _in_model(rates: Elasticities, calibrated: CalibratedModel, strikes: Floats) -> Floats:
    signs = out_of_the_money(rates.forwards[:, None], strikes).ravel()
    rate_of = np.repeat(np.arange(len(strikes)), strikes.shape[1])
    return model_prices(rates, calibrated.factor_loadings, strikes.ravel(), signs, rate_of).reshape(strikes.shape)


class _Smiles(NamedTuple):
    """The quoted smiles of some options, by their strikes less forwards."""

    vols: Callable[[Floats], Floats]  # [option, strike]
    reach: Floats  # [option, 2], or one row for all


def _rate_table(
    kind: QuotedKind, options: QuotedOptions, calibrated: CalibratedModel, smiles: _Smiles | None
) -> SmileTable:
    """One rate's table, from its options at the money."""
    rates = options.elasticities
    forwards = rates.forwards[:, None]

    def market(strikes: Floats) -> Floats:
        vols = options.vols[:, None] if smiles is None else smiles.vols(strikes - forwards)
        deviations = vols * np.sqrt(options.times)[:, None]
        return options.convention.price(forwards, strikes, deviations, out_of_the_money(forwards, strikes))

    model = partial(_in_model, rates, calibrated)
    reach = None if smiles is None else forwards + smiles.reach
    return _table(kind, options.times, rates.forwards, market=market, model=model, reach=reach)


def _caplets(calibrated: CalibratedModel) -> SmileTable | None:
    market = screening.believed(calibrated.market)
    options = targets.caplets(market, calibrated.factor_loadings.convention)
    quotes = market.quotes.caplets or market.quotes.caps
    if options is None:
        return None
    if not isinstance(quotes, CapQuotes) or quotes.strikes is None or len(set(quotes.strikes)) == 1:
        return _rate_table("caps", options, calibrated, None)
    caplets = Caplets.of(quotes.periods, market.curves, market.grid.overnight)
    strikes, vols = strip_smiles(quotes, caplets, len(options.times))
    # Each caplet also has the vol at its own forward that the fit was given.
    offsets = np.column_stack([strikes - options.elasticities.forwards[:, None], np.zeros(len(vols))])
    vols = np.column_stack([vols, options.vols])

    def smile(row: int, wanted: Floats) -> Floats:
        found = np.flatnonzero(np.isfinite(vols[row]))
        found = found[np.argsort(offsets[row, found])]
        return np.asarray(np.interp(wanted, offsets[row, found], vols[row, found]))

    stripped = np.where(np.isfinite(vols), offsets, 0.0)
    reach = np.column_stack([stripped.min(axis=1), stripped.max(axis=1)])
    smiles = _Smiles(lambda wanted: np.array([smile(*each) for each in enumerate(wanted)]), reach)
    return _rate_table("caps", options, calibrated, smiles)


def _quoted_tenors(calibrated: CalibratedModel) -> Floats:
    """The tenor of each quote at the money that the model can price, and infinity for the others."""
    market = screening.believed(calibrated.market)
    if (quotes := market.quotes.swaptions) is None:
        return np.array([np.inf])
    is_priced = quotes.at_the_money & targets.within_grid(market, targets.swaption_ends(market, quotes))
    return np.where(is_priced & (quotes.times > 0), quotes.tenors, np.inf)


def _swaptions(calibrated: CalibratedModel, tenor: float) -> SmileTable | None:
    """The table of the swaptions of one quoted tenor."""
    market = screening.believed(calibrated.market)
    if (quotes := market.quotes.swaptions) is None or tenor == np.inf:
        return None
    chosen = _quoted_tenors(calibrated) == tenor
    options = targets.swaptions(market, calibrated.factor_loadings.convention, calibrated.spec.approximation, chosen)
    assert options is not None
    smiles = _Smiles(quotes.smiles(options.times, tenor), np.array([[quotes.offsets.min(), quotes.offsets.max()]]))
    table = _rate_table("swaptions", options, calibrated, None if quotes.at_the_money.all() else smiles)
    order = np.argsort(table.times)
    return replace(table, times=table.times[order], vols=table.vols[:, order])


def _unquoted_swaptions(calibrated: CalibratedModel, tenor: float) -> SmileTable | None:
    """The model's own vols in every field, at the grid's dates that are nearest the usual expiries."""
    market = calibrated.market
    dates = market.dates
    places = np.unique(np.abs(market.grid.times[1:, None] - _USUAL_YEARS).argmin(axis=0))
    starts = np.array(dates.grid_dates)[places].tolist()
    ends = [dates.clock.add(start, Tenor(months=round(12 * tenor))) for start in starts]
    terms = zip(market.grid.times[places + 1].tolist(), starts, ends, strict=True)
    within = tuple(compress(terms, targets.within_grid(market, dates.clock.times(map(dates.clock.adjust, ends)))))
    if not within:
        return None
    swaps = targets.market_swaps(dates, within)
    convention = calibrated.factor_loadings.convention
    rates = targets.swap_elasticities(swaps, dates, market.curves, convention, calibrated.spec.approximation)
    model = partial(_in_model, rates, calibrated)
    return _table("swaptions", swaps.times, rates.forwards, market=model, model=model, reach=None)


def _spreads(calibrated: CalibratedModel, long: float, short: float) -> SmileTable | None:
    """The table of a spread. Only the money is quoted, so both smiles are flat."""
    market = calibrated.market
    if (quotes := market.quotes.cms_spreads) is None:
        return None
    pairs = quotes.pairs
    is_pair = spreads.within_grid(market, pairs)
    for tenor, ends in ((long, pairs.long_ends), (short, pairs.short_ends)):
        is_pair &= np.abs(np.array(list(map(market.clock.years, pairs.starts, ends))) - tenor) < 0.05
    rows = np.flatnonzero(is_pair)
    if not len(rows):
        return None
    rows = rows[np.argsort(pairs.times[rows])]
    swaps = spreads.quoted_swaps(market.dates, pairs, tuple(rows.tolist()))
    rates = spreads.of_swaps(market, *swaps, calibrated.factor_loadings.convention, calibrated.spec.approximation)
    in_model = rates.moments(calibrated.factor_loadings).spread / np.sqrt(pairs.times[rows])
    vols = np.array([quotes.vols[rows]] * 3 + [in_model])[:, :, None] * np.ones(len(DISTANCES))
    return SmileTable(pairs.times[rows], vols, "spreads", has_smile=False)


def _exchange_rate(calibrated: CrossCurrencyModel) -> SmileTable | None:
    if (quotes := calibrated.fx.quotes) is None:
        return None
    formula = calibrated.formula
    times = np.unique(quotes.times)
    forwards = np.array([formula.forward(time) for time in times])
    quoted_forwards = forwards[np.searchsorted(times, quotes.times)]

    def market_vols(time: float, strikes: Floats) -> Floats:
        return np.array([quotes.vol(time, strike, quoted_forwards) for strike in strikes])

    def model_vols(time: float, strikes: Floats) -> Floats:
        return formula.vols(time, strikes)

    def prices(vols_at: Callable[[float, Floats], Floats], strikes: Floats) -> Floats:
        strikes = np.maximum(strikes, 1e-6 * forwards[:, None])
        deviations = np.array([vols_at(time, row) * np.sqrt(time) for time, row in zip(times, strikes, strict=True)])
        return black(forwards[:, None], strikes, deviations, out_of_the_money(forwards[:, None], strikes))

    market, model = partial(prices, market_vols), partial(prices, model_vols)
    strikes = np.where(quotes.at_the_money, quoted_forwards, quotes.strikes)
    reach = np.array([np.quantile(strikes[quotes.times == time], [0, 1]) for time in times])
    return _table("fx", times, forwards, market=market, model=model, reach=None if quotes.at_the_money.all() else reach)


_TABLES: WeakKeyDictionary[object, dict[object, SmileTable | None]] = WeakKeyDictionary()


def _kept(make: Callable[..., SmileTable | None], calibrated: object, *terms: float) -> SmileTable | None:
    """A table that is kept as long as its model. Quotes that give no Black price give none."""
    tables = _TABLES.setdefault(calibrated, {})
    if (make, terms) not in tables:
        try:
            with np.errstate(all="ignore"):
                tables[make, terms] = make(calibrated, *terms)
        except (Invalid, CalibrationError):
            tables[make, terms] = None
    return tables[make, terms]


def _nearest(tenors: Floats, tenor: float) -> float:
    return float(tenors[np.abs(tenors - tenor).argmin()])


def _of_rate(calibrated: CalibratedModel, tenor: float) -> SmileTable | None:
    """A rate's table; tenor zero is the index. Caps and swaptions stand in for each other's missing quotes or smile."""
    caplets = partial(_kept, _caplets, calibrated)
    swaptions = partial(_kept, _swaptions, calibrated, _nearest(_quoted_tenors(calibrated), tenor))
    own, other = (caplets(), swaptions) if tenor == 0 else (swaptions(), caplets)
    if own is not None:
        lacks_smile = not own.has_smile and screening.has_smile(calibrated.market)
        return own.missed_as(lent, has_level=True) if lacks_smile and (lent := other()) and lent.has_smile else own
    lent = other()
    if lent and tenor and (unquoted := _kept(_unquoted_swaptions, calibrated, _nearest(_USUAL_YEARS, tenor))):
        return unquoted.missed_as(lent, has_level=False)
    return lent


def index_table(calibrated: CalibratedModel) -> SmileTable | None:
    return _kept(_of_rate, calibrated, 0.0)


def swap_rate_table(calibrated: CalibratedModel, tenor: float) -> SmileTable | None:
    return _kept(_of_rate, calibrated, max(round(tenor), 0.5))


def spread_table(calibrated: CalibratedModel, tenors: tuple[float, ...]) -> SmileTable | None:
    return _kept(_spreads, calibrated, max(tenors), min(tenors))


def exchange_rate_table(calibrated: CrossCurrencyModel) -> SmileTable | None:
    return _kept(_exchange_rate, calibrated)
