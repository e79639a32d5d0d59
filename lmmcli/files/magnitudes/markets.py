"""A market's curves, fixings and vols, each beside its neighbours and beside the curve."""

from collections.abc import Iterable, Iterator
from statistics import median

import numpy as np

from lmmcli.errors import Invalid, Key, Message
from lmmcli.files.magnitudes.doubts import CurveLevel, bare_doubt, in_bp, percent, tenor_doubt, unit_doubt
from lmmcli.files.magnitudes.spikes import spike_doubts
from lmmcli.files.schemas.market import MarketFile
from lmmcli.market.curves.curve import Curve
from lmmcli.market.dates.conventions import PRESETS
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import Quotes, SwaptionQuotes
from lmmcli.parsing.readings import Reading

_SERIES_KEYS = ("fixings", "zero_rates", "forwards", "quotes", "vols")
_UNIT_SLIPS = (100.0, 0.01, 10.0, 0.1)
_NOTABLE_GAP = 0.0075
"""Rates closer than this are never taken for a slip in the unit."""

_LEAST_NORMAL_VOL = 5e-4
_MOST_NORMAL_VOL = 0.03
_HIGH_RATES = 0.1
"""Above this, normal vols have no usual size."""
_NO_VOL_AT_ALL = 1e-5
_WIDEST_BARE_CREDIT = 0.15

_LARGEST_BARE = {"convexity": 0.005, "spread": 0.02, "tolerance": 0.1}


def market_doubts(schema: MarketFile, readings: Iterable[Reading], market: Market) -> Iterator[Message]:
    """Raises `Invalid` for what cannot have been meant as it reads."""
    level = CurveLevel.of(market)
    series: dict[Key, list[Reading]] = {}
    for reading in readings:
        if doubt := _lone_doubt(reading):
            yield doubt
        elif reading.kind != "years" and reading.name not in ("convexity", "spread") and reading.key[0] != "model":
            ends = [place for place, part in enumerate(reading.key) if part in _SERIES_KEYS]
            if reading.key[0] in ("swap_rate_fixings", "credit_curves"):
                series.setdefault(reading.key[:2], []).append(reading)
            elif ends:
                series.setdefault(reading.key[: ends[0] + 1], []).append(reading)
        elif reading.key[:2] == ("model", "volatility") and reading.kind == "black_vol":
            series.setdefault(reading.key[:2], []).append(reading)

    swaptions = market.quotes.swaptions
    if swaptions and swaptions.source:
        series.pop(("volatilities", "swaptions", "vols"), None)
        yield from _implied_vols(swaptions, level)

    odd_curves = set()
    for key, members in series.items():
        if key[0] == "model":
            yield from _model_vols(members, schema)
            continue
        for doubt in _odd_one_out(members) if "smile" not in key else ():
            odd_curves.add(key)
            yield doubt
        if key[0] == "credit_curves":
            yield from filter(None, [bare_doubt(max(members, key=lambda member: member.value), _WIDEST_BARE_CREDIT)])
        elif key[-1] == "fixings" or key[0] == "swap_rate_fixings":
            yield from _fixings(members, market, level)
        elif key[-1] != "vols":
            yield from _curve(members, has_preset=schema.index in PRESETS)
        elif "smile" not in key or not series.keys() & {("volatilities", "swaptions", "vols")}:
            yield from _vols(members, market.quotes.blocks()[str(key[1])], level, is_spread=key[1] == "cms_spreads")
    yield from (doubt for doubt in spike_doubts(schema, market) if doubt.key[:-1] not in odd_curves)
    yield from _two_curves(market, level)
    yield from _strikes(market, level)
    if market.quotes.swaptions and schema.volatilities and schema.volatilities.swaptions:
        block = schema.volatilities.swaptions
        if block.smile:
            yield from _smile(market.quotes.swaptions, as_spreads=block.smile.holds_spreads(block.quoted_as))


def _lone_doubt(reading: Reading) -> Message | None:
    if reading.kind == "years":
        return tenor_doubt(reading) if reading.key[0] in ("grid", "conventions") else None
    largest = _LARGEST_BARE.get(reading.name)
    if reading.key[0] == "volatilities" and reading.name == "shift":
        largest = 0.2
    return None if largest is None else bare_doubt(reading, largest)


def _odd_one_out(members: list[Reading]) -> Iterator[Message]:
    """The first number that differs from those around it by a factor, as one in another unit would."""
    values = [member.value for member in members]
    odd = []
    for place, member in enumerate(members):
        neighbours = values[max(place - 2, 0) : place] + values[place + 1 : place + 3]
        is_placeholder = place == 0 and member.value == 0  # for today, or for a period that has been set
        if len(neighbours) < 2 or is_placeholder:
            continue
        if member.kind == "rate":
            is_odd = [_is_a_slip(member.value, neighbour) for neighbour in neighbours]
        else:
            is_odd = [max(member.value, vol) > 8 * min(member.value, vol) for vol in neighbours]
        if 2 * sum(is_odd) > len(neighbours):
            odd.append((member, median(neighbours)))
    if odd:
        member, usual = odd[0]
        shown = in_bp if member.kind == "normal_vol" else percent
        others = f", and {len(odd) - 1} more are as odd" if len(odd) > 1 else ""
        message = f"{member.text} is read as {shown(member.value)} among values near {shown(usual)}{others}"
        yield unit_doubt(f"{message}; check it and its unit", member.key)


def _is_a_slip(rate: float, company: float) -> bool:
    """Whether the rate is well away from its company, and would be next to it with the point moved."""
    if abs(rate - company) < 2 * _NOTABLE_GAP:
        return False
    return rate == 0 or any(abs(rate * slip - company) < 0.2 * abs(company) for slip in _UNIT_SLIPS)


def _fixings(members: list[Reading], market: Market, level: CurveLevel) -> Iterator[Message]:
    """The latest fixing should be near the curve's first rate."""
    past = {day: rate for day, rate in market.fixings.rates.items() if day <= market.clock.today}
    latest_rate = past[max(past)] if past else None
    latest = [member for member in members if member.value is latest_rate]
    if not latest:  # those of another index, in one order or the other
        latest = [min(members[0], members[-1], key=lambda member: abs(member.value - level.first))]
    fixing = latest[0]
    gap = abs(fixing.value - level.first)
    if gap < _NOTABLE_GAP or fixing.unit_source == "own":
        return
    for unit, rate in (("percent", fixing.written / 100), ("decimal", fixing.written), ("bp", fixing.written / 1e4)):
        if abs(rate - level.first) < gap / 4:
            read_as = f"{fixing.text} is read as {percent(fixing.value)}"
            remedy = f"give the fixings `unit: {unit}`, or write the unit on each"
            yield unit_doubt(f"{read_as}, beside a curve that starts at {percent(level.first)}; {remedy}", fixing.key)
            return


def _curve(members: list[Reading], *, has_preset: bool) -> Iterator[Message]:
    """A curve has no company but the currency of its index, and no preset's has been far from 0 to 10%."""
    largest = max(members, key=lambda member: abs(member.value))
    read_as = f"{largest.text} is read as {percent(largest.value)}"
    if largest.unit_source == "none" and abs(largest.value) > (0.12 if has_preset else 0.25):
        yield unit_doubt(
            f"{read_as}; give the curve `unit: percent` if that is meant, or else `unit: decimal`", largest.key
        )
    is_scaled = largest.unit_source == "company" and largest.unit != "decimal"
    if is_scaled and (0 < abs(largest.written) < 0.1 or abs(largest.value) > 1.0):
        yield unit_doubt(
            f"{read_as}, the curve's largest rate; check the unit, or write it on each number", largest.key
        )


def _two_curves(market: Market, level: CurveLevel) -> Iterator[Message]:
    """Each other curve beside the index's. One of another index may be its basis swaps, read as outright rates."""
    others: list[tuple[Key, Curve, float, str]] = [(("discount_curve",), market.curves.discount, 20, "")]
    remedy = ", and give a basis swap's quote as its `spread`"
    others += [(("index_curves", name), curve, 5, remedy) for name, curve in market.curves.others.items()]
    for key, curve, ratio, remedy in others:
        rate = float(np.median(curve.forwards(market.grid)))
        smaller, larger = sorted((abs(rate), abs(level.median)))
        if larger > 0.02 and 0 < ratio * smaller < larger:
            levels = f"this curve is at {percent(rate)} and the index's at {percent(level.median)}"
            yield unit_doubt(f"{levels}; check their units{remedy}", key)


def _vols(members: list[Reading], quotes: Quotes, level: CurveLevel, *, is_spread: bool) -> Iterator[Message]:
    """A block's middle vol, as a normal vol: sigma_N = sigma_B (F + shift), to first order."""
    positive = sorted((member for member in members if member.value > 0), key=lambda member: member.value)
    if not positive:
        return
    typical = positive[len(positive) // 2]
    is_normal = quotes.convention.is_normal
    vol = float(np.median(quotes.vols)) if "smile" in typical.key else typical.value
    normal_vol = vol * float(np.max(quotes.convention.level(level.largest)))
    read_as = f"{typical.text} is read as a normal vol of {in_bp(typical.value)}"
    if not is_normal:
        read_as = (
            f"{typical.text} is read as a Black vol of {percent(typical.value)}, or {in_bp(normal_vol)} a year here"
        )

    if typical.unit_source == "company" and typical.unit == "bp" and normal_vol < _NO_VOL_AT_ALL:
        raise Invalid(f"{read_as}; if these are decimals, give `unit: decimal`", *typical.key, code="ambiguous-value")
    is_small = normal_vol < _LEAST_NORMAL_VOL and (is_normal or vol < 0.02)
    is_large = normal_vol > _MOST_NORMAL_VOL and level.largest < _HIGH_RATES
    if (is_small and not (is_spread and normal_vol > 1e-4)) or is_large:
        yield unit_doubt(f"{read_as}; check `unit`, and `type: black` or `type: normal`", typical.key)


def _implied_vols(swaptions: SwaptionQuotes, level: CurveLevel) -> Iterator[Message]:
    """Premiums and SABR's parameters are judged by the vols that they give at the money."""
    assert swaptions.source is not None
    nodes = swaptions.source.nodes
    vols = swaptions.vols[swaptions.at_the_money] * swaptions.convention.level(nodes.forwards)
    most = _MOST_NORMAL_VOL if level.largest < _HIGH_RATES else np.inf
    for node in np.flatnonzero((vols < _LEAST_NORMAL_VOL) | (vols > most))[:1]:
        cause = "`alpha`, `beta` and `shift`" if swaptions.sabr else "its premium, and `unit`"
        message = f"{nodes.labels[node]} comes to a normal vol of {in_bp(vols[node])}; check {cause}"
        yield unit_doubt(message, ("volatilities", "swaptions"))


def _model_vols(members: list[Reading], schema: MarketFile) -> Iterator[Message]:
    """Under a large shift a vol is all but a normal one, and rightly small."""
    largest = max(members, key=lambda member: member.value)
    shift = float(np.max(schema.model.shift or 0.0)) if schema.model else 0.0
    if largest.unit_source == "company" and largest.unit != "decimal" and 0 < largest.value < 0.01 and shift < 0.1:
        message = (
            f"{largest.text} is read as a vol of {percent(largest.value)}; check `unit`, or write it on each number"
        )
        yield unit_doubt(message, largest.key)


def _strikes(market: Market, level: CurveLevel) -> Iterator[Message]:
    caps = market.quotes.caps
    if caps and caps.strikes is not None:
        lowest = float(caps.strikes.min())
        highest = float(caps.strikes.max())
        if lowest >= level.far_above or (len(set(caps.strikes)) > 1 and 0 < 20 * highest < level.median):
            strikes = f"the strikes are read as {percent(lowest)} to {percent(highest)}"
            message = f"{strikes}, beside a curve at {percent(level.median)}; check `strike_unit`"
            yield unit_doubt(message, ("volatilities", "caps", "strikes"))
    if market.quotes.swaptions and not market.quotes.swaptions.source:
        widest = float(np.abs(market.quotes.swaptions.offsets).max())
        if 0 < widest <= 4e-4 or widest > max(0.075, 1.5 * level.largest):
            message = f"the widest offset is read as {in_bp(widest)}; check `strike_unit`"
            yield unit_doubt(message, ("volatilities", "swaptions", "smile", "offsets"))


def _smile(swaptions: SwaptionQuotes, *, as_spreads: bool) -> Iterator[Message]:
    """Away from the money, vols are of the size of the vol at it."""
    ratios = []
    for quote in np.flatnonzero(~swaptions.at_the_money):
        at_the_money = swaptions.level(swaptions.times[quote], swaptions.tenors[quote])
        if at_the_money > 0:
            ratios.append(swaptions.vols[quote] / at_the_money)
    if not ratios:
        return
    key = ("volatilities", "swaptions", "smile", "vols")
    ratio = median(ratios)
    size = f"the smile's vols come to {ratio:.0%} of those at the money"
    if as_spreads:
        if min(ratios) > 1.6 or ratio > 1.9:
            yield unit_doubt(f"read as spreads, {size}; give `quoted_as: vols` if they are whole vols", key)
    elif max(ratios) < 0.25:
        raise Invalid(
            f"{size}; if they are spreads over those, give the smile `quoted_as: spreads`", *key, code="ambiguous-value"
        )
    elif ratio < 0.5:
        yield unit_doubt(f"{size}; if they are spreads over those, give the smile `quoted_as: spreads`", key)
    elif ratio > 4:
        yield unit_doubt(f"{size}; check the units of both", key)
