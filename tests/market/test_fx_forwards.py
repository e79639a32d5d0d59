"""The exchange rate's spot date and outrights."""

import math

import pytest

from tests.market.markets import dated, read, refusal

TODAY = "2025-09-11"  # Monday the 15th is a holiday in Japan alone, so spot is on the 16th
OUTRIGHTS = {"2025-12-16": 146.1, "2026-09-16": 141.9}


def market(vol=0, **fx):
    model = {"volatility": {"type": "constant", "value": vol}, "factors": 1, "shift": 0.03}
    return {
        "domestic": dated(TODAY, "TONA", curve={"zero_rates": 0.007}, model=model),
        "foreign": dated(TODAY, "SOFR", curve={"zero_rates": {"1Y": 0.042, "5Y": 0.036}}, model=model),
        "fx": {
            "spot": 147.5,
            "spot_lag": 2,
            "volatility": vol,
            "correlations": {"domestic_foreign": 0.2, "fx_domestic": -0.1, "fx_foreign": 0.1},
            **fx,
        },
    }


def forward(delivery, strike):
    terms = {"side": "buy", "notional": 1e6, "strike": strike, "expiry": TODAY, "delivery": delivery}
    return {"id": delivery, "type": "fx_forward", **terms}


@pytest.mark.parametrize("forwards", [None, OUTRIGHTS, {TODAY: 147.58, "2025-09-12": 147.56} | OUTRIGHTS])
def test_the_spot_and_each_outright_are_worth_nothing(desk, forwards):
    deals = [forward(day, rate) for day, rate in ({"2025-09-16": 147.5} | (forwards or {})).items()]
    for row in desk.price(market(forwards=forwards), *deals, paths=64):
        assert (row["price"], row["black_price"]) == pytest.approx((0, 0), abs=1e-3)


def test_a_simulated_rate_keeps_to_the_outright(desk):
    """A call less a put, both struck there."""
    option = {"type": "fx_option", "notional": 1e6, "strike": 141.9, "expiry": "2026-09-14", "delivery": "2026-09-16"}
    deals = [option | {"id": kind, "option": kind} for kind in ("call", "put")]
    call, put = desk.price(market(vol=0.1, forwards=OUTRIGHTS), *deals, paths=4096)
    assert call["black_price"] == pytest.approx(put["black_price"], rel=1e-10)
    assert abs(call["price"] - put["price"]) < 4 * (call["std_error"] + put["std_error"]) < 100_000


def test_the_basis_keeps_its_zero_rate_after_the_last_outright(desk):
    inputs = read(desk, market(forwards=OUTRIGHTS))
    own, swapped = inputs.foreign.market.curves.discount, inputs.markets.foreign.curves.discount
    at_the_last, later = (math.log(swapped.discount(time) / own.discount(time)) / time for time in (370 / 365, 3.0))
    assert later == pytest.approx(at_the_last, rel=1e-10) and abs(later) > 1e-3


def test_a_tenor_counts_from_the_spot_date(desk):
    fx = read(desk, market(forwards={"3M": 146.1, "1Y": 141.9})).fx
    assert (365 * fx.times).tolist() == pytest.approx([5, 96, 370])


@pytest.mark.parametrize(
    ("forwards", "words"),
    [
        ({"2025-09-16": 147.5}, "this is the spot date"),
        ({"3M": 1.4}, "not its points"),
        ({"O/N": 147.5}, "give this delivery's date"),
        ({"2025-09-10": 147.5}, "before the valuation date"),
    ],
)
def test_an_outright_that_cannot_be_meant_is_refused(desk, forwards, words):
    assert words in refusal(desk, market(forwards=forwards)).message


@pytest.mark.parametrize(
    "table",
    [
        "Tenor,Outright\n3M,146.1\n1Y,141.9\n",
        "Tenor;Value Date;Bid;Ask;Points\n3M;16.12.2025;146,05;146,15;-140\n1Y;16.09.2026;141,8;142;-560\n",
    ],
)
def test_outrights_come_from_a_table(desk, table):
    (desk.folder / "forwards.csv").write_text(table, "utf-8")
    inputs = read(desk, market(forwards={"file": "forwards.csv"}))
    assert inputs.fx.rates.tolist() == pytest.approx([147.5, 146.1, 141.9])
    assert (365 * inputs.fx.times).tolist() == pytest.approx([5, 96, 370])
    assert not inputs.warnings


def test_points_are_not_taken_for_outrights(desk):
    (desk.folder / "forwards.csv").write_text("Tenor,Forward Points\n1Y,140\n", "utf-8")
    assert "points are not read" in refusal(desk, market(forwards={"file": "forwards.csv"})).message


def test_a_deal_far_past_the_last_outright_warns(desk):
    rows = desk.price(market(forwards=OUTRIGHTS), forward("2027-06-16", 140), forward("2028-06-16", 140), paths=64)
    assert [[each["code"] for each in row["messages"]] for row in rows] == [[], ["basis-extrapolated"]]


@pytest.mark.parametrize("spot_lag", [0, 2])
def test_an_outright_by_tenor_entered_as_a_deal_is_worth_nothing(desk, spot_lag):
    """The foreign market's holiday on the 4th of July puts spot after the domestic market's."""
    rates = {"1M": 147.0, "1Y": 141.9}
    pair = market(forwards=rates, spot_lag=spot_lag)
    for side in ("domestic", "foreign"):
        pair[side]["valuation_date"] = "2025-07-02"
    deals = [forward(tenor, rate) | {"expiry": tenor} for tenor, rate in ({"0D": 147.5} | rates).items()]
    assert [row["price"] for row in desk.price(pair, *deals, paths=64)] == pytest.approx([0, 0, 0], abs=1e-3)
