"""Too few factors for a deal on a spread, and too many for memory."""

import re

import pytest

from lmmcli.files.books import Book
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.resolving import lay_out
from lmmcli.pricing.checks.factors import factor_warnings
from tests.market.markets import refusal
from tests.support import flat_market, within

TENORS = {"long_tenor": "10Y", "short_tenor": "2Y"}
OPTION = {"type": "cms_spread_option", "notional": 1e6, "strike": 0, "start": 1, "end": 1.5, **TENORS}
COUPON = {"type": "cms_spread", "gearing": 4, **TENORS}
NOTE = {"type": "note", "notional": 100, "start": 0, "end": 10, "coupon": COUPON}


def market(end=50, factors=3, **model):
    model = {"correlation": {"type": "exponential", "beta": 0.03}, "shift": "10%", **model}
    return flat_market(end, "6M", vol=0.07, factors=factors, **model)


def warnings(desk, quoted, deal):
    calibrated = desk.calibrated(quoted)
    (entry,) = Book.read([desk.write("deals.yaml", {"deals": [deal]})], {}).entries
    product = lay_out(entry, MarketSource.read(desk.folder / "market.yaml"))
    return [str(warning) for warning in factor_warnings(product, calibrated)]


@pytest.mark.parametrize("reduction", ["spectral", "per_step", "hypersphere"])
def test_the_factors_that_are_advised_give_the_full_rank_price(desk, reduction):
    """A separate full-rank simulation gives 662.3 +- 1.4. The advice is to be within 2% of the spread's vol."""
    (warning,) = warnings(desk, market(30, factor_reduction=reduction), OPTION)
    advised = market(30, re.search(r"`factors: (\w+)`", warning)[1], factor_reduction=reduction)
    assert not warnings(desk, advised, OPTION)
    within(desk.price(advised, OPTION, paths=2**13)[0], 662.3, reference_error=0.005 * 662.3)


def test_the_loss_of_vol_is_that_of_a_simulated_straddle(desk):
    def straddle(quoted):
        """Struck at the spread's mean, which parity gives."""
        call, put = desk.price(quoted, OPTION, OPTION | {"option": "put"}, paths=2**13)
        at_mean = OPTION | {"strike": (call["price"] - put["price"]) / (1e6 * 0.5 / 1.02**3)}
        return sum(row["price"] for row in desk.price(quoted, at_mean, at_mean | {"option": "put"}, paths=2**13))

    (warning,) = warnings(desk, market(), OPTION)
    lost = 1 - straddle(market()) / straddle(market(12, "full"))
    assert int(re.search(r"(\d+)% below", warning)[1]) == pytest.approx(100 * lost, abs=2)


@pytest.mark.parametrize(
    "deal", [NOTE, NOTE | {"type": "callable_note", "coupon": COUPON | {"floor": None}, "call": {"every": "1Y"}}]
)
def test_a_steepener_is_warned_of(desk, deal):
    assert "factors" in warnings(desk, market(), deal)[0]


@pytest.mark.parametrize(
    ("quoted", "deal"),
    [
        (market(12), OPTION),
        (market(20, "full"), OPTION),
        (market(correlation={"type": "exponential", "beta": 0}), OPTION),
        (market(factors=1, correlation=None), OPTION),
        (market(), OPTION | {"strike": "-3%"}),
        (market(), NOTE | {"coupon": COUPON | {"floor": None}}),
        (market(), {"type": "cap", "notional": 1, "strike": "4%", "start": 1, "end": 10}),
    ],
)
def test_sound_runs_and_deals_that_the_correlation_hardly_moves_are_silent(desk, quoted, deal):
    assert not warnings(desk, quoted, deal)


def test_a_full_rank_grid_too_large_for_memory_is_refused(desk):
    quoted = market(factors="full") | {"grid": {"tenor": "1M", "end": 50}}
    problem = refusal(desk, quoted)
    assert problem.key == ("model", "factors") and "fewer `factors`" in problem.message
    assert desk.calibrated(quoted | {"model": quoted["model"] | {"factors": 10}}).factor_loadings.factors == 10
