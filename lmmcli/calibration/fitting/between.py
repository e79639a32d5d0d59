"""Swaptions between the quotes, at the interpolated vols, which keep a fit to the whole matrix from sagging there.

Only a quote's own variance holds the vols under it, and a smoothness penalty is least when the vols between two quotes
fall back towards the reference. So the fit is also given a net of unquoted swaptions, on the grid's dates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.fitting.task import CalibrationTask
from lmmcli.calibration.quotes import targets
from lmmcli.calibration.quotes.crowding import crowded, dates_near
from lmmcli.calibration.quotes.targets import CalibrationTargets, QuotedOptions
from lmmcli.formulas.vol_convention import NORMAL
from lmmcli.market.dates.schedule import GRACE, Dates
from lmmcli.market.vols.quotes import QuoteName, SwaptionQuotes
from lmmcli.model.parameters import LmmParameters


@dataclass(frozen=True)
class _Row:
    """The swaptions of one expiry."""

    expiry: float
    start: float  # an unadjusted point
    tenors: tuple[float, ...]


def with_net(task: CalibrationTask, quoted: CalibrationTargets) -> CalibrationTargets:
    net = _interpolated(task)
    return quoted if net is None else targets.join([quoted, _as_targets(task, net)])


def worst_miss(task: CalibrationTask, model: LmmParameters) -> tuple[str, float]:
    """The unquoted swaption that the model misses most, and the miss as a share of its interpolated vol."""
    net = _interpolated(task)
    if net is None:
        return "", 0.0
    wanted = _as_targets(task, net)
    counted = (wanted.weights > 0) & (wanted.deviations > 0)
    ratios = np.divide(net.elasticities.deviations(model), wanted.deviations, out=np.ones(len(counted)), where=counted)
    worst = int(np.abs(ratios - 1).argmax())
    return net.names[worst].terms, float(ratios[worst] - 1)


def _interpolated(task: CalibrationTask) -> QuotedOptions | None:
    """The net, with the quotes' vols and weights interpolated. Quotes that are not fitted play no part in it."""
    market = task.market
    quotes = market.quotes.swaptions
    if quotes is None or not task.spec.penalties.between:
        return None
    crowded_names = set(crowded(task.swaption_options))
    crowded_expiries = quotes.times[[name in crowded_names for name in quotes.names]]
    used = quotes.pick(quotes.at_the_money & (quotes.weights > 0) & ~np.isin(quotes.times, crowded_expiries))
    has_caplets = task.caplet_options is not None
    net = _net(market.dates, _rows(used), has_caplets) if used.labels else None
    if net is None:
        return None
    corrections = task.spec.corrections_at(used.labels, used.vols)
    bias = np.array([corrections.get(label, 0.0) for label in used.labels])
    vols = _read(used.moved(-bias), net)
    weights = _read(replace(used, vols=used.weights), net)
    net = replace(net, convention=quotes.convention, vols=vols, weights=weights)
    with_net = replace(market, quotes=replace(market.quotes, swaptions=net))
    return targets.swaptions(with_net, task.convention, task.spec.approximation)


def _as_targets(task: CalibrationTask, net: QuotedOptions) -> CalibrationTargets:
    """An unquoted swaption that the quotes' shift or the model's cannot carry is no error: it has no weight."""
    rates = net.elasticities
    is_carried = rates.forwards > np.maximum(rates.convention.lowest_rate, net.convention.lowest_rate)
    forwards = np.where(is_carried, rates.forwards, 1.0)
    deviations = net.plain_deviations(
        task.blank.dynamics.local_volatility, net.vols * np.sqrt(net.times), forwards, forwards
    )
    is_carried &= np.isfinite(deviations)
    penalties = task.spec.penalties
    weights = net.weights * is_carried * np.sqrt(min(penalties.between / penalties.quotes, 1.0))
    return task.restated(net, net.as_targets(np.where(is_carried, deviations, 0.0), weights))


def _rows(quotes: SwaptionQuotes) -> tuple[_Row, ...]:
    expiries, firsts = np.unique(quotes.times, return_index=True)
    return tuple(
        _Row(expiry, start, tuple(quotes.tenors[quotes.times == expiry].tolist()))
        for expiry, start in zip(expiries.tolist(), quotes.starts[firsts].tolist(), strict=True)
    )


def _read(quotes: SwaptionQuotes, net: SwaptionQuotes) -> Floats:
    """The quotes' vols, interpolated at each swaption of the net."""
    if np.all(quotes.vols == quotes.vols[0]):  # as weights usually are
        return np.full(len(net.times), quotes.vols[0])
    return quotes.levels(net.times, net.tenors)


def _mesh(expiry: float, tenor: float) -> tuple[float, float]:
    """How near, in expiry and in tenor, another swaption must be to hold this one's vol too.

    A swaption's variance is an average over its expiry and its tenor, so the longer they are, the less it can stray.
    """
    return max(min(tenor / 3, expiry / 4), min(expiry / 12, 0.9)), max(min(expiry / 4, 0.3 * tenor), tenor / 9)


@lru_cache(maxsize=4)
def _net(dates: Dates, quoted: tuple[_Row, ...], has_caplets: bool) -> SwaptionQuotes | None:
    """Each swaption that lies among the quotes, ends on a grid date and has no other near it. Its vols are blank."""
    clock = dates.clock
    quoted_expiries = [row.expiry for row in quoted]
    shortest = [min(row.tenors) for row in quoted]
    longest = [max(row.tenors) for row in quoted]
    if not has_caplets:  # nothing else holds the single rates, and the matrix is read as flat below a year
        shortest = [0.0 if tenor < 1 + GRACE else tenor for tenor in shortest]

    held_expiries = np.array([row.expiry for row in quoted for _ in row.tenors])
    held_tenors = np.array([tenor for row in quoted for tenor in row.tenors])
    swaptions = []
    for row in sorted([*quoted, *_unquoted_rows(dates, quoted_expiries)], key=lambda row: row.expiry):
        low = np.interp(row.expiry, quoted_expiries, shortest)
        high = np.interp(row.expiry, quoted_expiries, longest)
        for date in range(dates_near(dates.grid, row.expiry)[0] + 1, dates.grid.size + 1):
            end = dates.grid_dates[date - 1]
            tenor = clock.years(row.start, end)
            if not max(low - GRACE, GRACE) < tenor < high + GRACE:
                continue
            in_expiry, in_tenor = _mesh(row.expiry, tenor)
            in_tenor = max(in_tenor, (dates.grid.times[date] - dates.grid.times[date - 1]) * 0.6)
            if np.any((np.abs(held_expiries - row.expiry) < in_expiry) & (np.abs(held_tenors - tenor) < in_tenor)):
                continue
            held_expiries = np.append(held_expiries, row.expiry)
            held_tenors = np.append(held_tenors, tenor)
            swaptions.append((row.expiry, row.start, end, tenor))
    if not swaptions:
        return None

    expiries, starts, ends, tenors = np.array(swaptions).T
    blank = np.zeros(len(swaptions))
    return SwaptionQuotes(
        convention=NORMAL,
        names=tuple(
            QuoteName("swaption", f"{round(expiry, 2):g}Y", f"{round(tenor, 2):g}Y")
            for expiry, _, _, tenor in swaptions
        ),
        vols=blank,
        weights=blank,
        times=expiries,
        starts=starts,
        ends=ends,
        tenors=tenors,
        offsets=blank,
    )


def _unquoted_rows(dates: Dates, quoted_expiries: Sequence[float]) -> list[_Row]:
    """An empty row for each grid date that lies between the quoted expiries and has none beside it."""
    clock = dates.clock
    rows = []
    taken = {date for expiry in quoted_expiries for date in dates_near(dates.grid, expiry)}
    for date, start in enumerate(dates.grid_dates[:-1], start=1):
        expiry = clock.time(clock.add_days(clock.adjust(start), -clock.conventions.spot_lag))
        if date not in taken and quoted_expiries[0] < expiry < quoted_expiries[-1]:
            rows.append(_Row(expiry, start, ()))
    return rows
