"""The market's smile beside the model's, for each rate that has quotes.

A table is made once for a model, from the quoted options themselves, and each deal reads its own options from it by
their time and their distance from the money. So the check of a deal costs next to nothing, and a rate that is not
quoted, such as one in arrears or on another index, is read as the quoted one that is nearest it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration import screening, spreads, targets
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel
from lmmcli.calibration.smile_formula import model_prices
from lmmcli.calibration.targets import QuotedOptions
from lmmcli.errors import CalibrationError, Invalid
from lmmcli.formulas.black import black, out_of_the_money
from lmmcli.formulas.vol_convention import NORMAL
from lmmcli.market.caplets import Caplets, strip_smiles
from lmmcli.market.quotes import CapQuotes

MOST_SKEW = 0.15
"""Where the market has no smile, its vol away from the money is a guess, and the model's skew may add up to this."""

_STEP = 0.125
_CENTRE = 24
DISTANCES = np.sinh(_STEP * np.arange(-_CENTRE, _CENTRE + 1))
"""Of a table's strikes from the forward, in at-the-money standard deviations: up to ten each way."""

QuotedKind = Literal["caps", "swaptions", "spreads", "fx"]


class Vols(NamedTuple):
    """Normal vols of the same options, or what follows from each."""

    quoted: Floats  # as the Black column reads the rate's own quotes
    market: Floats  # the same, but with any smile that only other quotes tell of
    skewed: Floats  # the same; or where no quote tells of a smile, with the model's own up to `MOST_SKEW`
    model: Floats


@dataclass(frozen=True, eq=False)
class SmileTable:
    """One rate's vols. They are linear between its times, and flat outside them and beyond its distances."""

    times: Floats
    vols: Floats  # [field of `Vols`, time, distance]
    kind: QuotedKind  # of the quotes that give its smile, or else its level
    has_smile: bool

    def deviations(self, times: Floats) -> Floats:
        """The market's, at the money."""
        return np.asarray(np.interp(times, self.times, self.vols[0, :, _CENTRE]) * np.sqrt(times))

    def at(self, times: Floats, offsets: Floats) -> Floats:
        """[field of `Vols`, option, strike], from times[option] and offsets[option, strike] above the forward."""
        return self._at_distances(times, offsets / np.maximum(self.deviations(times), 1e-12)[:, None])

    def _at_distances(self, times: Floats, distances: Floats) -> Floats:
        rows = np.interp(times, self.times, np.arange(len(self.times)))
        before = rows.astype(np.int64)
        later_share = (rows - before)[:, None]
        smiles = (1 - later_share) * self.vols[:, before] + later_share * self.vols[:, np.ceil(rows).astype(np.int64)]
        columns = np.clip(np.arcsinh(distances) / _STEP + _CENTRE, 0, 2 * _CENTRE - 1e-9)
        below = columns.astype(np.int64)
        places = below + len(DISTANCES) * np.arange(len(times))[:, None]
        lower, upper = (smiles.reshape(len(smiles), -1).take(each, axis=1) for each in (places, places + 1))
        return np.asarray(lower + (columns - below) * (upper - lower))

    def with_smile_of(self, other: "SmileTable") -> "SmileTable":
        """Its own level; and away from the money, the model is taken to miss as it misses the other's quotes."""
        own = Vols(*self.vols)
        theirs = Vols(*other._at_distances(self.times, np.tile(DISTANCES, (len(self.times), 1))))
        market = own.quoted[:, [_CENTRE]] * _shape(theirs.market) * ratio(_shape(own.model), _shape(theirs.model))
        return replace(self, vols=np.array([own.quoted, market, market, own.model]), kind=other.kind, has_smile=True)


def ratio(vols: Floats, others: Floats) -> Floats:
    """One where the other vol is nil."""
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
    has_smile: bool,
) -> SmileTable:
    """`market` and `model` price the options that are out of the money, undiscounted, at strikes[time, strike]."""
    forwards = forwards[:, None]
    strikes = forwards + np.sqrt(2 * np.pi) * market(forwards) * DISTANCES
    prices = np.array([market(strikes), model(strikes)])
    prices = np.where(np.isnan(prices), prices[0], prices)  # the model is not faulted where its formula fails
    prices = np.where(prices > 1e-30, prices, 0.0)
    deviations = NORMAL.implied_deviation(prices, forwards, strikes, out_of_the_money(forwards, strikes))
    quoted, in_model = deviations / np.sqrt(times)[:, None]
    skews = 1.0 if has_smile else np.clip(_shape(ratio(in_model, quoted)), 1 - MOST_SKEW, 1 + MOST_SKEW)
    return SmileTable(times, np.array([quoted, quoted, quoted * skews, in_model]), kind, has_smile)


def _rate_table(
    kind: QuotedKind, options: QuotedOptions, calibrated: CalibratedModel, smiles: Callable[[Floats], Floats] | None
) -> SmileTable:
    """From options at the money, and their quoted vols by strike less forward where they have any."""
    rates = options.elasticities
    forwards = rates.forwards[:, None]

    def market(strikes: Floats) -> Floats:
        vols = options.vols[:, None] if smiles is None else smiles(strikes - forwards)
        deviations = vols * np.sqrt(options.times)[:, None]
        return options.convention.price(forwards, strikes, deviations, out_of_the_money(forwards, strikes))

    def model(strikes: Floats) -> Floats:
        signs = out_of_the_money(forwards, strikes).ravel()
        rate_of = np.repeat(np.arange(len(strikes)), strikes.shape[1])
        return model_prices(rates, calibrated.factor_loadings, strikes.ravel(), signs, rate_of).reshape(strikes.shape)

    return _table(kind, options.times, rates.forwards, market=market, model=model, has_smile=smiles is not None)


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

    return _rate_table(
        "caps", options, calibrated, lambda wanted: np.array([smile(*each) for each in enumerate(wanted)])
    )


def _quoted_tenors(calibrated: CalibratedModel) -> Floats:
    """[quote]: the tenor of each at the money that the model can price, and infinity for the others."""
    market = screening.believed(calibrated.market)
    if (quotes := market.quotes.swaptions) is None:
        return np.array([np.inf])
    is_priced = quotes.at_the_money & targets.within_grid(market, targets.swaption_ends(market, quotes))
    return np.where(is_priced & (quotes.times > 0), quotes.tenors, np.inf)


def _swaptions(calibrated: CalibratedModel, tenor: float) -> SmileTable | None:
    """Of one of the quoted tenors."""
    market = screening.believed(calibrated.market)
    if (quotes := market.quotes.swaptions) is None or tenor == np.inf:
        return None
    chosen = _quoted_tenors(calibrated) == tenor
    options = targets.swaptions(market, calibrated.factor_loadings.convention, calibrated.spec.approximation, chosen)
    assert options is not None
    table = _rate_table(
        "swaptions", options, calibrated, None if quotes.at_the_money.all() else quotes.smiles(options.times, tenor)
    )
    order = np.argsort(table.times)
    return replace(table, times=table.times[order], vols=table.vols[:, order])


def _spreads(calibrated: CalibratedModel, long: float, short: float) -> SmileTable | None:
    """Only the money is quoted, so both smiles are flat."""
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
        return formula.black_vols(formula.joint.fx.shift, formula.joint.covariance(time), time, strikes)

    def prices(vols_at: Callable[[float, Floats], Floats], strikes: Floats) -> Floats:
        strikes = np.maximum(strikes, 1e-6 * forwards[:, None])
        deviations = np.array([vols_at(time, row) * np.sqrt(time) for time, row in zip(times, strikes, strict=True)])
        return black(forwards[:, None], strikes, deviations, out_of_the_money(forwards[:, None], strikes))

    market, model = partial(prices, market_vols), partial(prices, model_vols)
    return _table("fx", times, forwards, market=market, model=model, has_smile=not quotes.at_the_money.all())


_TABLES: WeakKeyDictionary[object, dict[object, SmileTable | None]] = WeakKeyDictionary()


def _kept(make: Callable[..., SmileTable | None], calibrated: object, *terms: float) -> SmileTable | None:
    """A table lasts as long as its model. Quotes that give no price, as the Black column will say, give none."""
    tables = _TABLES.setdefault(calibrated, {})
    if (make, terms) not in tables:
        try:
            with np.errstate(all="ignore"):
                tables[make, terms] = make(calibrated, *terms)
        except (Invalid, CalibrationError):
            tables[make, terms] = None
    return tables[make, terms]


def _nearest_swaptions(calibrated: CalibratedModel, tenor: float) -> SmileTable | None:
    tenors = _quoted_tenors(calibrated)
    return _kept(_swaptions, calibrated, float(tenors[np.abs(tenors - tenor).argmin()]))


def _of_rate(calibrated: CalibratedModel, tenor: float) -> SmileTable | None:
    """Caps and swaptions stand in for each other, where one has no quotes or no smile."""
    makers = [partial(_kept, _caplets, calibrated), partial(_nearest_swaptions, calibrated, tenor)]
    own, other = makers if tenor == 0 else makers[::-1]
    table = own()
    if table is None:
        return other()
    if not table.has_smile and screening.has_smile(calibrated.market) and (lent := other()) and lent.has_smile:
        return table.with_smile_of(lent)
    return table


def index_table(calibrated: CalibratedModel) -> SmileTable | None:
    return _kept(_of_rate, calibrated, 0.0)


def swap_rate_table(calibrated: CalibratedModel, tenor: float) -> SmileTable | None:
    return _kept(_of_rate, calibrated, max(round(tenor, 1), 0.1))


def spread_table(calibrated: CalibratedModel, tenors: tuple[float, ...]) -> SmileTable | None:
    return _kept(_spreads, calibrated, max(tenors), min(tenors))


def exchange_rate_table(calibrated: CrossCurrencyModel) -> SmileTable | None:
    return _kept(_exchange_rate, calibrated)
