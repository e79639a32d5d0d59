"""A spike in a curve's forwards, which is how one mistyped quote shows."""

from collections.abc import Iterator

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Key, Message
from lmmcli.files.magnitudes.doubts import percent
from lmmcli.files.schemas.market import MarketFile
from lmmcli.market.market import Market, Pillars, pillars_of

_ZIGZAG = 0.004
"""A wrong quote raises the forward on one side of it and lowers that on the other, each by at least this."""
_LONE = 0.015
"""A real curve may have one hump, so a forward that stands out alone must do so by more."""
_LONE_FUTURE = 0.006
"""A future sets one forward alone, and no hump is as narrow as that."""
_LONE_FIRST = 0.008
"""A first quote of a week or less differs from the next by one move of the policy rate at most."""
_OVERLAP = 0.55
"""Futures and FRAs that end within these years overlap, so that the spike of one shows in those after it."""
_ORDINARY_RATE = 0.06
"""Above this level of rates, the sizes above grow in proportion."""
_LEAST_AREA = 4e-4
"""The least product of a spike's height and its years. A year-end turn or a meeting date has less."""
_LEAST_ERROR = 3e-4
"""The least error of the quote that would explain a spike. The last digit of a long quote can give less."""


def spike_doubts(schema: MarketFile, market: Market) -> Iterator[Message]:
    """One warning for each curve at most, at the input that is most likely wrong."""
    blocks = schema.curve_blocks()
    for pillars in pillars_of(market):
        key: Key = tuple(pillars.name.split(".", 1))
        block = blocks[key]
        place = _spike(pillars)
        if place is None:
            continue
        if block.quotes or isinstance(block.forwards, list):
            key = (*key, "quotes" if block.quotes else "forwards", pillars.places[place])
        elif isinstance(block.forwards, dict):
            key = (*key, "forwards", list(block.forwards)[place].text)
        else:
            key = (*key, "discount_factors" if block.discount_factors else "zero_rates", pillars.labels[place])
        around = ", ".join(map(percent, pillars.forwards[max(place - 1, 0) : place + 3]))
        message = f"the forwards have a spike at {pillars.labels[place]}, where they run {around}; check it"
        yield Message("curve-spike", message, key=key)


def _spike(pillars: Pillars) -> int | None:
    forwards = pillars.forwards
    if len(forwards) < 3:
        return None
    if pillars.inputs[0] == 0:  # a placeholder, for a period that has been set
        forwards[0] = forwards[1]
    excess = _excess(forwards)
    pairs = np.append(np.minimum(excess[:-1], excess[1:]), 0.0)
    # Next to an end, the other half of a zigzag has one neighbour only: the forward beyond the pair stands in.
    for pair, end, inner, beyond in ((0, 0, 1, 2), (-2, -1, -2, -3)):
        is_astride = (forwards[end] - forwards[beyond]) * (forwards[inner] - forwards[beyond]) < 0
        pairs[pair] = is_astride * min(abs(forwards[end] - forwards[beyond]), excess[inner]) / 2

    lengths = np.diff(pillars.times, prepend=0.0)
    scale = max(1.0, float(np.median(np.abs(forwards))) / _ORDINARY_RATE)
    lone = np.where([label.startswith("future") for label in pillars.labels], _LONE_FUTURE, _LONE)
    lone[[0, -1]] = _LONE
    sizes = np.maximum(pairs / _ZIGZAG, excess / lone) / scale
    areas = np.maximum(pairs, excess) * lengths
    sizes[areas < np.maximum(_LEAST_AREA, _LEAST_ERROR * pillars.times)] = 0.0
    if pillars.labels[0].startswith(("deposit", "ois")) and pillars.times[0] < 0.04 and pillars.times[1] < 0.3:
        sizes[0] = max(sizes[0], excess[0] / _LONE_FIRST / scale)
    return _cause(pillars, int(sizes.argmax())) if sizes.max() > 1 else None


def _excess(rates: Floats) -> Floats:
    """How far each lies outside both of its neighbours; or at an end, beyond the trend that leads to it."""
    steps = np.diff(rates)
    inner = np.where(steps[:-1] * steps[1:] < 0, np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])), 0.0)
    first, last = np.maximum(np.abs(steps[[0, -1]]) - np.abs(steps[[1, -2]]), 0.0)
    return np.array([first, *inner, last])


def _cause(pillars: Pillars, place: int) -> int:
    """The input at a spike; or one just before it, if that stands out far more from the other inputs."""
    excess = _excess(pillars.inputs)
    first = int(np.searchsorted(pillars.times, pillars.times[place] - _OVERLAP))
    oddest = first + int(excess[first : place + 1].argmax())
    return oddest if excess[oddest] > max(2 * excess[place], _ZIGZAG / 2) else place
