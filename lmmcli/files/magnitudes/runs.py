"""The numbers of credit files and scenarios, which have no curve to be judged beside."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby

from lmmcli.errors import Message
from lmmcli.files.magnitudes.doubts import bare_doubt, in_bp, look_like_months, percent, unit_doubt
from lmmcli.parsing.readings import Reading

_USUAL_SIZES = {
    "cds_spreads": (1e-4, 0.1, 0.3),
    "hazard_rate": (1e-4, 0.2, 0.3),
    "recovery": (0.01, 1.0, 1.0),
    "curve": (1e-6, 0.05, 0.1),
    "normal_vol": (1e-6, 0.02, 0.03),
    "black_vol": (1e-4, 0.25, 1.0),
    "fx_vol": (1e-4, 0.25, 1.0),
    "fx_spot": (0.0, 0.75, 0.75),
}
"""Each key's least usual size, the size from which a bare number is in doubt, and its largest usual size."""

_LEAST_VOL_SCALE = 0.5
_SLIP = 30
"""No spread is this many times its neighbour's."""


def size_doubts(readings: Iterable[Reading]) -> Iterator[Message]:
    """One warning for each key at most, though the key may have a number for each tenor."""
    for _, group in groupby(readings, key=lambda each: each.key if each.key[-1] == each.name else each.key[:-1]):
        members = list(group)
        doubts = [*filter(None, map(_size_doubt, members)), *_slips(members), *_months(members)]
        yield from doubts[:1]


def _size_doubt(reading: Reading) -> Message | None:
    name = "curve" if any("curve" in str(part) for part in reading.key[2:3]) else reading.name
    if name == "vol_scale":
        return _scale_doubt(reading)
    if name not in _USUAL_SIZES:
        return None
    least, largest_bare, most = _USUAL_SIZES[name]
    if doubt := bare_doubt(reading, largest_bare):
        return doubt
    if abs(reading.value) > most and name in ("cds_spreads", "hazard_rate"):
        return unit_doubt(f"{reading.value:.0%} a year is that of a name close to default; check the unit", reading.key)
    if abs(reading.value) > most or 0 < abs(reading.value) < least:
        size = f"{percent(reading.value)}, or {in_bp(reading.value)}"
        return unit_doubt(
            f"{reading.text} is read as {size}, which is out of the ordinary; check its unit", reading.key
        )
    return None


def _scale_doubt(reading: Reading) -> Message | None:
    """A scale multiplies, where the other keys of a scenario add."""
    if not reading.is_signed and not 0 < reading.value < _LEAST_VOL_SCALE:
        return None
    scale = percent(reading.value)
    message = f"this leaves each vol at {scale} of its size; for a rise of {scale}, write {percent(1 + reading.value)}"
    return unit_doubt(message, reading.key)


def _months(members: list[Reading]) -> Iterator[Message]:
    times = [float(when) for each in members if re.fullmatch(r"\d+(\.0)?", when := str(each.key[-1]))]
    if look_like_months(times) and isinstance(members[0].key[-1], str):
        last = f"{max(times):g}"
        message = f"the times up to {last} are read as years; write {last}M or {last}Y"
        yield Message("doubtful-years", message, key=members[0].key[:-1])


def _slips(members: list[Reading]) -> Iterator[Message]:
    """A credit curve's quotes are all of one order."""
    quotes = sorted((each for each in members if each.value > 0), key=lambda each: each.value)
    if quotes and quotes[0].name in ("cds_spreads", "hazard_rate") and quotes[-1].value > _SLIP * quotes[0].value:
        sizes = f"{in_bp(quotes[0].value)} to {in_bp(quotes[-1].value)}"
        yield unit_doubt(f"these run from {sizes}; check each one's unit", quotes[0].key[:-1])
