"""Callables of 40 and 50 years, whose bonds have heavy tails, held to the Ho-Lee lattice."""

import numpy as np
import pytest

from tests.pricing.lattice import option_value
from tests.support import flat_market, within

VOL = 0.01 / 1.03
FACE = 10_000


def discount(times):
    return 1.03 ** -np.asarray(times, dtype=float)


def ho_lee(end):
    return flat_market(end, "1Y", rate=0.03, vol=VOL, shift="99.99%")


def zero_coupon_note(end, every):
    deal = {"type": "callable_note", "notional": FACE, "start": 0, "end": end}
    deal |= {"coupon": {"type": "zero_coupon", "rate": 0.04}, "call": {"first": 5, "every": f"{every}Y"}}
    calls = [(t, np.array([t, end]), FACE * np.array([-(1.04**t), 1.04**end])) for t in range(5, end, every)]
    return deal, FACE * (1.04 / 1.03) ** end - option_value(discount, VOL, calls)


def receiver(end):
    deal = {"type": "bermudan_swaption", "side": "receiver", "strike": 0.03, "notional": FACE, "start": 5, "end": end}
    swaps = [(t, np.append(np.arange(t, end + 1), end), FACE * np.r_[-1, [0.03] * (end - t), 1]) for t in range(5, end)]
    return deal | {"exercise": {"every": "1Y"}}, option_value(discount, VOL, swaps)


@pytest.mark.parametrize(("end", "seed"), [(50, 1), (50, 2), (50, 7), (40, 1)])
def test_the_price_is_the_lattices_with_a_small_error(desk, end, seed):
    deals, values = zip(zero_coupon_note(end, 5), zero_coupon_note(end, 1), receiver(end), strict=True)
    for row, value in zip(desk.price(ho_lee(end), *deals, seed=seed), values, strict=True):
        within(row, value, reference_error=1e-4 * value)  # the lattice's own, and the shift's 99.99%
        assert row["std_error"] < 1e-3 * value
        assert row["warnings"] == []


def test_the_bounds_of_a_long_note_hold_the_lattice(desk):
    deal, value = zero_coupon_note(50, 5)
    (row,) = desk.price(ho_lee(50), deal, bounds=True, paths=16_384, head={"simulation": {"outer_paths": 64}})
    assert row["bounds"]["lower"] - 4 * row["std_error"] < value < row["bounds"]["upper"] + 4 * row["std_error"]
    assert row["bounds"]["gap"] < 0.002 * value


def test_the_cubic_rule_warns_on_a_long_deal(desk):
    options = {"exercise_rule": "cubic", "paths": 1024, "training_paths": 1024}
    rows = desk.price(ho_lee(50), zero_coupon_note(50, 5)[0], zero_coupon_note(15, 5)[0], **options)
    assert [any("heavy tails" in warning for warning in row["warnings"]) for row in rows] == [True, False]
