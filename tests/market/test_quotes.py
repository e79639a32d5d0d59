import numpy as np
import pytest

from lmmcli.formulas.vol_convention import BLACK
from lmmcli.market.fx import FxQuotes
from lmmcli.market.vols.quotes import QuoteName
from tests.market.markets import plain, read

MATRIX = {"type": "normal", "unit": "bp", "tenors": ["1Y", "3Y"], "vols": {"1Y": [100, 80], "3Y": [60, None]}}


def quotes(desk, **keys):
    return read(desk, plain(volatilities={"swaptions": MATRIX | keys})).market.quotes.swaptions


@pytest.mark.parametrize(("expiry", "tenor", "vol"), [(1, 2, 90), (2, 1, 80), (2, 3, 70), (0.5, 9, 80), (9, 9, 60)])
def test_swaption_vols_are_linear_inside_and_flat_outside(desk, expiry, tenor, vol):
    assert quotes(desk).vol(expiry, tenor, 0.01) == pytest.approx(vol * 1e-4)


def test_a_smile_adds_its_spread_to_the_matrix(desk):
    quoted = quotes(desk, smile={"offsets": ["-1%", 0, "1%"], "vols": {"1Y": {"1Y": [90, 98, 110]}}})
    assert [1e4 * quoted.vol(1, 1, offset) for offset in (-0.02, 0, 0.005)] == pytest.approx([92, 100, 106])
    assert 1e4 * quoted.vol(3, 1, 0.01) == pytest.approx(72)


def test_fx_vols_are_linear_in_variance():
    quoted = FxQuotes(
        BLACK,
        (QuoteName("fx", "1Y"), QuoteName("fx", "3Y")),
        np.array([0.1, 0.2]),
        np.ones(2),
        np.array([1.0, 3.0]),
        np.full(2, np.nan),
    )
    assert quoted.vol(2.0, 1.0, np.ones(2)) == pytest.approx(np.sqrt((0.01 + 0.12) / 2 / 2))
