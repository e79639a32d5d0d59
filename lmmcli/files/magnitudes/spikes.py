"""A spike in a curve's forwards, which is how one mistyped quote shows."""

from collections.abc import Iterator

import numpy as np

from lmmcli.errors import Key
from lmmcli.files.magnitudes.doubts import Doubt, percent
from lmmcli.files.schemas.market import MarketFile
from lmmcli.market.curve_pillars import Pillars, pillars_of
from lmmcli.market.market import Market

_ZIGZAG = 0.004
"""A wrong quote raises the forward on one side of it and lowers that on the other, each by at least this."""
_LONE = 0.015
"""A real curve may have one hump, so a forward that stands out alone must do so by more."""
_LONE_FUTURE = 0.006
"""A future sets one forward alone, and no hump is as narrow as that."""
_ORDINARY_RATE = 0.06
"""Above this level, these grow with the rates."""
_LEAST_AREA = 4e-4
"""Of a spike's height times its years. A year-end turn or a meeting date has less."""
_LEAST_ERROR = 3e-4
"""Of the quote that would explain a spike. The last digit of a long quote can give less."""


def spike_doubts(schema: MarketFile, market: Market) -> Iterator[Doubt]:
    """One for each curve, at the input that is most likely wrong."""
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
        yield Doubt(f"the forwards have a spike at {pillars.labels[place]}, where they run {around}; check it", key)


def _spike(pillars: Pillars) -> int | None:
    forwards = pillars.forwards
    if len(forwards) < 3:
        return None
    if pillars.inputs[0] == 0:  # a placeholder, for a period that has been set
        forwards[0] = forwards[1]
    # How far each forward lies outside both of its neighbours; or at an end, beyond the trend that leads to it.
    steps = np.diff(forwards)
    excess = np.zeros(len(forwards))
    excess[1:-1] = np.where(steps[:-1] * steps[1:] < 0, np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])), 0.0)
    at_ends = np.maximum(np.abs(steps[[0, -1]]) - np.abs(steps[[1, -2]]), 0.0)
    pairs = np.append(np.minimum(excess[:-1], excess[1:]), 0.0)
    # Next to an end, the other half of a zigzag has one neighbour only: the forward beyond the pair stands in.
    for pair, end, inner, beyond in ((0, 0, 1, 2), (-2, -1, -2, -3)):
        is_astride = (forwards[end] - forwards[beyond]) * (forwards[inner] - forwards[beyond]) < 0
        pairs[pair] = is_astride * min(abs(forwards[end] - forwards[beyond]), excess[inner]) / 2
    excess[[0, -1]] = at_ends

    lengths = np.diff(pillars.times, prepend=0.0)
    scale = max(1.0, float(np.median(np.abs(forwards))) / _ORDINARY_RATE)
    lone = np.where([label.startswith("future") for label in pillars.labels], _LONE_FUTURE, _LONE)
    lone[[0, -1]] = _LONE
    sizes = np.maximum(pairs / _ZIGZAG, excess / lone) / scale
    areas = np.maximum(pairs, excess) * lengths
    sizes[areas < np.maximum(_LEAST_AREA, _LEAST_ERROR * pillars.times)] = 0.0
    return int(sizes.argmax()) if sizes.max() > 1 else None
