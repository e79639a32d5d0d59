"""A deal's rates and frequencies, beside its market's curve. Each is judged by its kind and its key's name alone."""

from collections.abc import Iterable, Iterator

from lmmcli.errors import Message
from lmmcli.files.magnitudes.doubts import CurveLevel, percent, tenor_doubt, unit_doubt
from lmmcli.parsing.readings import Reading

_SPREAD_WORDS = ("spread", "margin", "offset", "step")
_WIDEST_BARE_SPREAD = 0.05
_NARROWEST_SPREAD_IN_PERCENT = 0.02
_FAR_BELOW_THE_CURVE = 0.04


def deal_doubts(deal_type: str, readings: Iterable[Reading], levels: list[CurveLevel]) -> Iterator[Message]:
    """One warning for each key at most. A rate is in doubt only if it is so beside each currency's curve."""
    doubted = set()
    for reading in readings:
        doubt = None
        if reading.kind == "years":
            doubt = tenor_doubt(reading)
        elif reading.kind == "rate":
            messages = [_rate_doubt(reading, _is_spread(deal_type, reading), level) for level in levels]
            if all(messages):
                key = reading.key[:-1] if reading.name == "offset" else reading.key
                doubt = unit_doubt(messages[0], key)
        field = tuple(part for part in reading.key if isinstance(part, int) or part[:1].isalpha())
        if doubt and field not in doubted:
            doubted.add(field)
            yield doubt


def _is_spread(deal_type: str, reading: Reading) -> bool:
    if reading.name in ("strike", "fixings"):
        return "spread" in deal_type
    return any(spread_word in reading.name for spread_word in _SPREAD_WORDS)


def _rate_doubt(reading: Reading, is_spread: bool, level: CurveLevel) -> str:
    """The message, or "" for a rate that is in order."""
    rate = reading.value
    read_as = f"{reading.text} is read as {percent(rate)}, beside a curve at {percent(level.median)}"
    if is_spread:
        is_far = abs(rate) >= max(_WIDEST_BARE_SPREAD, level.largest)
    else:
        is_far = rate >= level.far_above or rate <= min(level.lowest, 0.0) - _FAR_BELOW_THE_CURVE

    if reading.unit_source == "own":
        is_absurd = abs(rate) > 1.0 or (is_spread and abs(rate) >= 3 * max(_WIDEST_BARE_SPREAD, level.largest))
        return f"{read_as}; check its unit" if is_absurd else ""
    if is_far and reading.unit_source == "none":
        return f"{read_as}; write {reading.text}% if that is meant, or else {percent(rate)}"
    if is_far:
        return f"{read_as}, in the unit of its column; write the unit in the cell"
    # A decimal in a column of percentages: it is next to nothing, and would be of the usual size as it stands.
    if is_spread:
        suits_a_decimal = 0 < abs(reading.written) < _NARROWEST_SPREAD_IN_PERCENT
    else:
        suits_a_decimal = level.largest > 0.005 and level.largest / 3 <= reading.written <= 3 * level.largest
    if reading.unit in ("percent", "bp") and suits_a_decimal:
        remedy = f"write {percent(reading.written)} if that is meant, or else {percent(rate)}"
        return f"{read_as}, in the unit of its column; {remedy}"
    return ""
