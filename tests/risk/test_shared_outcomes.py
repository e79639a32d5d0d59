"""The Greeks of a jump that lies on, or just beside, an outcome that many paths share."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.support import flat_market, within

MARKET = flat_market(4, tenor="1Y", vol="100bp", skew=0)
NOTE = {"type": "target_redemption_note", "notional": 1e4, "start": 0, "end": 3, "frequency": "1Y"}


def total(row, greek):
    return next(each for each in row["greeks"]["totals"] if each["greek"] == greek)


@pytest.mark.parametrize("target", [0.16, 0.1598])
def test_a_note_whose_flows_are_certain_has_no_vega(desk, target):
    always_capped = {"type": "inverse_floater", "rate": 0.9, "cap": 0.08}
    (row,) = desk.price(MARKET, NOTE | {"target": target, "coupon": always_capped}, greeks=True, paths=4096)
    assert total(row, "vega")["value"] == pytest.approx(0, abs=1e-3)
    redeemed = 1e4 * (1 + target - 0.08)
    assert total(row, "delta")["value"] == pytest.approx(-1e-4 * (800 / 1.04**2 + 2 * redeemed / 1.04**3), rel=1e-3)


@pytest.mark.parametrize("target", [0.16, 0.1598, 0.159])
def test_a_target_that_two_capped_coupons_meet(desk, target):
    """The first coupon is 8%, and the second is 12% less the rate, up to 8%. The third completes the target.

    The second rate is normal in its own measure, and it decides whether the note ends. With one factor and one vol, the
    third is then the second plus its drift.
    """
    coupon = {"type": "inverse_floater", "rate": 0.12, "cap": 0.08}
    deal = NOTE | {"target": target, "guaranteed": True, "coupon": coupon}
    (row,) = desk.price(MARKET, deal, only_greeks="vega")

    def price(vol):
        barrier = 0.12 - (target - 0.08)
        rates = np.linspace(barrier, 0.04 + 8 * vol, 20_001)
        owed = 1 + target - 0.08 - (0.12 - rates)
        later_rates = rates + vol**2 / 1.04
        lost = owed * later_rates / (1 + later_rates)  # by being paid a year later
        return -1e4 / 1.04**2 * np.trapezoid(lost * norm.pdf(rates, 0.04, vol), rates)

    vega = (price(0.0101) - price(0.0099)) / 2
    within(total(row, "vega"), vega, key="value")
    assert total(row, "vega")["std_error"] < 0.03 * abs(vega)
