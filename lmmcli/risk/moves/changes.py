"""The change between two markets, as moves of the buckets of today's.

An input that all three have at the same maturity moves as it did. Any other is read off the two markets at its own
maturity, so they may have other pillars and layouts than today's.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.calibrated import PricingModel, by_side
from lmmcli.market.curves.curve import Curve, CurveInputs
from lmmcli.market.fx import FxMarket
from lmmcli.market.market import Market, index_curve_key
from lmmcli.market.vols.quotes import Quotes, SwaptionQuotes
from lmmcli.risk.moves.buckets import FX_SPOT, Bucket, curve_buckets, fx_rate_buckets, quote_buckets
from lmmcli.risk.moves.smile import skew_buckets
from lmmcli.risk.moves.snapshots import (
    DECORRELATION,
    Currency,
    Snapshot,
    fx_levels,
    model_levels,
)

SAME_MATURITY = 10 / 365
"""A tenor's time varies by less than this from day to day. A dated instrument's soon differs by more."""

_BP = 1e-4


class MarketChange(NamedTuple):
    moves: dict[Bucket, float]  # each in its bucket's unit
    unmatched: list[str]  # what the change cannot be carried over to, and so stays

    @property
    def amounts(self) -> dict[str, float]:
        """The moves as a scenario's `buckets`."""
        return {bucket.name: move * bucket.size for bucket, move in self.moves.items() if move}


class _Part(NamedTuple):
    """Some buckets' moves as decimals, with NaN where the two markets do not give one."""

    name: str
    amounts: dict[Bucket, float]


def bucket_moves(today: PricingModel, before: Snapshot, after: Snapshot) -> MarketChange:
    now = Snapshot.of(today)
    parts = []
    for place, (side, model) in enumerate(by_side(today).items()):
        old, new = (counterpart(model.market, each, place) for each in (before, after))
        if old is None or new is None:
            parts.append(_Part(f"the whole {side} market".replace("  ", " "), {FX_SPOT: math.nan}))
            continue
        fits_smile = bool(model.spec.free_smile_parameters)
        for name, amounts in _currency_moves(now.currencies[place], old, new, fits_smile):
            on_side = {replace(bucket, side=side): amount for bucket, amount in amounts.items()}
            parts.append(_Part(f"{side} {name}".lstrip(), on_side))
    if now.fx:
        has_pair = all(each.fx and counterpart(today.market, each, 0) is each.currencies[0] for each in (before, after))
        has_pair = has_pair and all(counterpart(now.currencies[1].market, each, 1) for each in (before, after))
        parts.append(_fx_moves(now, before, after) if has_pair else _Part("fx", {FX_SPOT: math.nan}))
    amounts = {bucket: amount for part in parts for bucket, amount in part.amounts.items()}
    return MarketChange(
        moves={bucket: amount / bucket.size for bucket, amount in amounts.items() if not math.isnan(amount)},
        unmatched=[part.name for part in parts if any(map(math.isnan, part.amounts.values()))],
    )


def counterpart(market: Market, other: Snapshot, place: int) -> Currency | None:
    """The other day's market in this one's currency; or, where either names none, the one in the same place."""
    code = market.clock.conventions.currency
    for others_place, currency in enumerate(other.currencies):
        others_code = currency.market.clock.conventions.currency
        if code == others_code if code and others_code else others_place == place:
            return currency
    return None


def _currency_moves(now: Currency, before: Currency, after: Currency, fits_smile: bool) -> Iterator[_Part]:
    market = now.market
    by_curve = curve_moves(market, before.market, after.market)
    for curve in market.inputs:
        yield _Part(curve, dict(zip(curve_buckets(market, curve), by_curve[curve].tolist(), strict=True)))
    for block in market.quotes.blocks():
        moves = _vol_moves(block, market, before.market, after.market, by_curve)
        yield _Part(block, dict(zip(quote_buckets(market, block), moves.tolist(), strict=True)))
    old_levels, new_levels = (_levels_like(now, each) for each in (before, after))
    for bucket, level in model_levels(now).items():
        move = _move(bucket, old_levels.get(bucket, math.nan), new_levels.get(bucket, math.nan))
        follows_quotes = math.isnan(level) or (fits_smile and bucket.kind == "smile" and math.isnan(move))
        if not follows_quotes:
            yield _Part("correlation" if bucket == DECORRELATION else bucket.name, {bucket: move})
    for key in ("shift", "factors"):  # these have no bucket
        if getattr(before.spec, key) != getattr(after.spec, key):
            yield _Part(f"model.{key}", {Bucket("vega", "1", parameter=key): math.nan})


def _move(bucket: Bucket, old: float, new: float) -> float:
    if old == new:
        return 0.0
    if bucket == DECORRELATION:
        return 1 - new / old if old else math.nan
    return new - old


def _levels_like(now: Currency, other: Currency) -> dict[Bucket, float]:
    """Another market's levels, with its skew read at today's knots."""
    levels = model_levels(other)
    skew, others = now.spec.dynamics.skew, other.spec.dynamics.skew
    if skew and others:
        levels |= zip(skew_buckets(skew), np.interp(skew.starts, others.starts, others.values).tolist(), strict=True)
    return levels


def _fx_moves(now: Snapshot, before: Snapshot, after: Snapshot) -> _Part:
    assert now.fx and before.fx and after.fx
    old, new = fx_levels(*before.fx), fx_levels(*after.fx)
    buckets = fx_levels(*now.fx)
    moves = {bucket: _move(bucket, old.get(bucket, math.nan), new.get(bucket, math.nan)) for bucket in buckets}
    within = _same_maturity(now.currencies[0].market, before.currencies[0].market)
    growths = _outrights_like(now.fx[0], after, within) / _outrights_like(now.fx[0], before, within)
    moves |= zip(fx_rate_buckets(now.fx[0]), (growths - 1).tolist(), strict=True)
    if quoted := [bucket for bucket in buckets if bucket.quote]:
        quotes = now.fx[0].quotes
        assert quotes is not None
        changes = vols_like(quotes, after.fx[0].quotes) - vols_like(quotes, before.fx[0].quotes)
        moves |= zip(quoted, changes.tolist(), strict=True)
    return _Part("fx vols", moves)


def _same_maturity(now: Market, before: Market) -> float:
    """By how much the times of an input and its namesake may differ. In a change from today, it is the same trade."""
    return math.inf if before is now else SAME_MATURITY


def _outrights_like(fx: FxMarket, day: Snapshot, within: float) -> Floats:
    """Another day's rate for each of these deliveries: its own quote, or else its forward as far after its spot."""
    assert day.fx
    other = day.fx[0]
    if fx.forwards.labels == other.forwards.labels and np.all(np.abs(fx.times - other.times) < within):
        return other.rates
    domestic, foreign = (currency.market for currency in day.currencies)
    return other.forward(domestic, foreign, fx.times - fx.delivery + other.delivery)


def curve_moves(now: Market, before: Market, after: Market) -> dict[str, Floats]:
    """The moves of each curve's inputs, found in the order in which the curves are built."""
    moves: dict[str, Floats] = {}
    for name in sorted(now.inputs, key=lambda name: name != "discount_curve"):
        moves[name] = _input_moves(name, now, before, after, earlier=moves)
    return moves


def _input_moves(name: str, now: Market, before: Market, after: Market, earlier: Mapping[str, Floats]) -> Floats:
    """The moves dx of one curve's inputs. Those that are not shared solve J dx = dz, the change in its zero rates.

    A curve of quotes follows the `earlier` curves, in full if they are basis swaps. That much of dz needs no move.
    """
    inputs = now.inputs[name]
    old_rates, new_rates = (
        rates_like(inputs, each.inputs.get(name), _same_maturity(now, before)) for each in (before, after)
    )
    moves = new_rates - old_rates
    moves[inputs.is_turn & np.isnan(moves)] = 0.0  # a turn is of its own dates, and no other stands for it
    is_open = np.isnan(moves)
    old, new = _curve_of(before, name), _curve_of(after, name)
    if not is_open.any() or old is None or new is None:
        return moves
    times, jacobian = _zero_rate_jacobian(now, name)
    left = _zero_rates(new, times) - _zero_rates(old, times) - jacobian[:, ~is_open] @ moves[~is_open]
    if inputs.annuities and earlier:
        own, followed = _curve_of(now, name), _curve_of(_with_moves(now, earlier), name)
        assert own and followed
        left -= _zero_rates(followed, times) - _zero_rates(own, times)
    moves[is_open] = np.linalg.lstsq(jacobian[:, is_open], left, rcond=1e-6)[0]
    return moves


def _with_moves(market: Market, moves: Mapping[str, Floats]) -> Market:
    return market.with_rates_moved({name: np.nan_to_num(each) for name, each in moves.items()})


def rates_like(inputs: CurveInputs, others: CurveInputs | None, within: float = math.inf) -> Floats:
    """Another market's rate for each of these inputs, or NaN where it has none so named and of about that maturity."""
    rates = np.full(len(inputs.labels), np.nan)
    if others is None:
        return rates
    places = {label: place for place, label in enumerate(others.labels)}
    for place, (label, is_turn) in enumerate(zip(inputs.labels, inputs.is_turn, strict=True)):
        if label not in places:
            continue
        is_near = abs(others.times[places[label]] - inputs.times[place]) < within
        if is_turn or (is_near and others.quoted_as == inputs.quoted_as):
            rates[place] = others.rates[places[label]]
    return rates


def _curve_of(market: Market, name: str) -> Curve | None:
    curves = {"curve": market.curves.index, "discount_curve": market.curves.discount}
    curves |= {index_curve_key(index): curve for index, curve in market.curves.others.items()}
    if name not in curves and name in market.inputs:
        return market.inputs[name].curve()
    return curves.get(name)


def _zero_rates(curve: Curve, times: Floats) -> Floats:
    return np.asarray(-np.log(curve.discount(times)) / times)


@lru_cache(maxsize=16)
def _zero_rate_jacobian(market: Market, name: str) -> tuple[Floats, Floats]:
    """A curve's pillar times, and the change in its zero rates there for each of its inputs, as [time, input]."""
    bumps = _BP * np.eye(len(market.inputs[name].labels))
    curves = [_curve_of(each, name) for each in (market, *(market.with_rates_moved({name: bump}) for bump in bumps))]
    assert curves[0] is not None
    times = curves[0].times
    base, *moved = (_zero_rates(curve, times) for curve in curves if curve)
    return times, (np.array(moved) - base).T / _BP


def _vol_moves(block: str, now: Market, before: Market, after: Market, by_curve: Mapping[str, Floats]) -> Floats:
    """The moves of one block's vols. Those of premiums or SABR follow the curves by themselves, which is left out."""
    quotes = now.quotes.blocks()[block]
    old, new = (each.quotes.blocks().get(block) for each in (before, after))
    if not isinstance(quotes, SwaptionQuotes) or quotes.source is None:
        return vols_like(quotes, new) - vols_like(quotes, old)
    if (old_today := _read_today(quotes, old)) and (new_today := _read_today(quotes, new)):
        return vols_like(quotes, new_today) - vols_like(quotes, old_today)
    followed = quotes.on(_with_moves(now, by_curve).curves)
    return np.asarray(vols_like(quotes, new) - vols_like(quotes, old) - (followed.vols - quotes.vols))


def _read_today(today: SwaptionQuotes, other: Quotes | None) -> SwaptionQuotes | None:
    """Another day's premiums or parameters on today's curves, if today has the same kind.

    A premium keeps its own dates, since it is the price of so many days' variance.
    """
    assert today.source
    if not isinstance(other, SwaptionQuotes) or type(other.source) is not type(today.source):
        return None
    nodes = today.source.nodes
    if other.sabr and other.sabr.nodes.labels == nodes.labels:
        return other.following(replace(other.sabr, nodes=nodes))
    return other.on(nodes.curves)


def vols_like(quotes: Quotes, others: Quotes | None) -> Floats:
    """Another market's vol for each of these quotes, or NaN where it has none of that kind."""
    vols = np.full(len(quotes.vols), np.nan)
    if others is None or others.convention != quotes.convention:
        return vols
    places = {name: place for place, name in enumerate(others.names)}
    for place, (name, time) in enumerate(zip(quotes.names, quotes.times, strict=True)):
        if name in places and abs(others.times[places[name]] - time) < SAME_MATURITY:
            vols[place] = others.vols[places[name]]
        elif isinstance(quotes, SwaptionQuotes) and isinstance(others, SwaptionQuotes):
            vols[place] = others.vol(time, quotes.tenors[place], quotes.offsets[place])
        elif alike := [at for other, at in places.items() if (other.tenor, other.strike) == (name.tenor, name.strike)]:
            alike.sort(key=others.times.__getitem__)
            vols[place] = np.interp(time, others.times[alike], others.vols[alike])
    return vols
