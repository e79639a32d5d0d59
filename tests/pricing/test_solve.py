"""The valuer and the search, on trades that are made in Python."""

import numpy as np
import pytest

from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.solve import NoSlope, OutOfRange, Range, solve
from lmmcli.pricing.valuer import Valuer
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.trades.notes import Note
from tests.pricing.lattice import option_value
from tests.support import flat_market

FORWARDS = np.array([0.02, 0.03, 0.04, 0.05, 0.06])
DISCOUNTS = np.cumprod(1 / (1 + FORWARDS))
NORMAL_VOL = 0.01
MARKET = flat_market(5, "1Y", FORWARDS.tolist(), NORMAL_VOL, shift="99.99%")  # all but Ho and Lee's model
TERMS = {"notional": 100, "start": 0, "end": 5, "frequency": "1Y"}


def solved(product_at, target, valuer, start):
    searched = Range(start, step=1e-3, lowest=-0.5, highest=2.0)
    return solve(product_at, lambda _, price: price._replace(value=price.value - target), valuer, searched)


@pytest.fixture
def valuer(desk):
    return Valuer(desk.calibrated(MARKET), SimulationSettings(paths=8192), ValuationSettings(training_paths=8192))


@pytest.fixture
def note_at(desk):
    markets = MarketSource.read(desk.write("market.yaml", MARKET)).markets

    def resolved(coupon, **terms):
        return Note(coupon={"type": "fixed", "rate": f"{100 * coupon:.14f}%"}, **TERMS, **terms).resolve(markets)

    return resolved


def test_the_valuer_prices_a_note_in_any_market(desk, valuer, note_at):
    (here,) = valuer.value([note_at(0.03)])
    (there,) = valuer.moved(desk.calibrated(flat_market(5, "1Y", 0.03)), valuer.settings).value([note_at(0.03)])
    assert here.price.value == pytest.approx(3 * DISCOUNTS.sum() + 100 * DISCOUNTS[-1])
    assert there.price.value == pytest.approx(100)


@pytest.mark.parametrize("start", [0.0, 0.2])
def test_a_plain_notes_par_coupon_is_the_swap_rate(valuer, note_at, start):
    coupon, error = solved(note_at, 100, valuer, start=start)
    assert coupon == pytest.approx((1 - DISCOUNTS[-1]) / DISCOUNTS.sum(), abs=1e-12)
    assert error == 0


def test_at_its_par_coupon_a_callable_is_worth_par_on_a_lattice(valuer, note_at):
    def callable_at(coupon):
        return note_at(coupon, call={"every": "1Y"})

    def on_lattice(coupon):
        calls = [
            (year, np.arange(year, 6.0), np.array([-100, *[100 * coupon] * (4 - year), 100 + 100 * coupon]))
            for year in range(1, 5)
        ]
        option = option_value(lambda times: DISCOUNTS[times.astype(int) - 1], NORMAL_VOL, calls)
        return 100 * (coupon * DISCOUNTS.sum() + DISCOUNTS[-1]) - option

    coupon, error = solved(callable_at, 100, valuer, start=0.04)
    assert 0 < error < 1e-4
    assert on_lattice(coupon - 4 * error) < 100 < on_lattice(coupon + 4 * error)


def test_a_target_that_fixes_no_rate_is_refused(valuer, note_at):
    with pytest.raises(OutOfRange):
        solved(note_at, 1e6, valuer, start=0.0)
    with pytest.raises(NoSlope):
        solved(lambda _: note_at(0.0), 100 * DISCOUNTS[-1], valuer, start=0.0)
