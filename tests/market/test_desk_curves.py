"""Dated swaps, legs of any period, basis swaps, turns and the spline. A quote entered as a deal is worth nothing."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from tests.market.markets import dated, read, refusal
from tests.market.test_curve_quotes import forward

NO_VOL = {"volatility": {"type": "constant", "value": 0}, "factors": 1}
MEETINGS = ["2025-07-30", "2025-09-17", "2025-10-29", "2025-12-10", "2026-01-28"]
MEXICO = {"calendar": "Mexico", "spot_lag": 1, "business_day": "following", "tenor": "28D"}


def by_tenor(instrument, rates, key="rate", **terms):
    return [{"instrument": instrument, "tenor": tenor, key: rate, **terms} for tenor, rate in rates.items()]


def between_meetings(first=0):
    rates = [0.0433, 0.041, 0.0393, 0.0376]
    spans = zip(MEETINGS, MEETINGS[1:], rates, strict=False)
    return [{"instrument": "ois", "start": start, "end": end, "rate": rate} for start, end, rate in spans][first:]


OIS = by_tenor("ois", {"1M": 0.0412, "2M": 0.0403, "6M": 0.038, "1Y": 0.0358, "2Y": 0.034, "3Y": 0.0345})
BASIS = by_tenor("basis_swap", {"1Y": 0.00085, "2Y": 0.00079, "3Y": -0.0002}, "spread")
DATED_SWAPS = [
    {"instrument": "swap", "start": "2025-08-20", "end": "2026-03-18", "rate": 0.021},
    {"instrument": "swap", "start": "2026-03-18", "end": "2027-09-15", "rate": 0.023, "frequency": "6M"},
    {"instrument": "swap", "start": "2026-06-17", "end": "2029-06-20", "rate": 0.025},
]
MARKETS = {
    "meetings": dated("2025-07-28", "FED-FUNDS", curve={"quotes": [*between_meetings(), OIS[-1]]}),
    "dated ois": dated("2025-08-20", "ESTR", curve={"quotes": DATED_SWAPS}),
    "dated swaps": dated(
        "2025-08-18", "EURIBOR-3M", curve={"quotes": DATED_SWAPS}, discount_curve={"zero_rates": 0.02}
    ),
    "28 days": {
        "valuation_date": "2025-02-19",
        "conventions": MEXICO,
        "grid": {"tenor": "12W", "end": "156W"},
        "curve": {"quotes": by_tenor("swap", {"12W": 0.0962, "52W": 0.0895, "156W": 0.086})},
    },
    "odd periods": dated("2025-08-20", curve={"quotes": by_tenor("ois", {"65W": 0.04, "4Y": 0.035}, frequency="91D")}),
    "turns": dated("2025-10-15", curve={"quotes": OIS, "turns": {"2025-12-31": 0.003, "2026-12-31": 0.001}}),
    "spline": dated("2025-10-15", curve={"quotes": OIS, "interpolation": "log_cubic", "turns": {"2025-12-31": 0.003}}),
}


def as_deal(quote):
    span = {key: quote[key] for key in ("start", "end", "tenor") if key in quote}
    swap = {"type": "swap", "side": "payer", "notional": 1e8, "strike": quote["rate"], "start": 0, **span}
    own = {"frequency": quote["frequency"]} if "frequency" in quote else {}
    return swap | {"fixed_leg": own, "floating_leg": own}


def prices(desk, market, deals, **options):
    numbered = [deal | {"id": f"deal {place}"} for place, deal in enumerate(deals)]
    return desk.price(market | {"model": NO_VOL}, *numbered, paths=64, **options)


@pytest.mark.parametrize("name", MARKETS)
def test_a_quote_entered_as_a_deal_is_worth_nothing(desk, name):
    market = MARKETS[name]
    quotes = [quote for quote in market["curve"]["quotes"] if name != "dated swaps" or "frequency" not in quote]
    market = market | {"grid": market["grid"] | {"end": "5Y"}, "curve": market["curve"] | {"extrapolate": True}}
    assert [row["price"] for row in prices(desk, market, map(as_deal, quotes))] == pytest.approx(
        [0] * len(quotes), abs=0.01
    )


def basis_market(index, other, quotes=BASIS, **keys):
    curve = {"zero_rates": {"1Y": 0.02, "5Y": 0.026}}
    return dated("2025-06-16", index, curve=curve, index_curves={other: {"quotes": quotes}}, **keys)


@pytest.mark.parametrize("discounting", [{}, {"discount_curve": {"zero_rates": 0.015}}])
@pytest.mark.parametrize(
    ("index", "other"),
    [("EURIBOR-6M", "EURIBOR-3M"), ("EURIBOR-3M", "EURIBOR-12M"), ("SOFR", "FED-FUNDS"), ("EURIBOR-6M", "ESTR")],
)
def test_a_basis_swap_entered_as_a_deal_is_worth_nothing(desk, index, other, discounting):
    deals = [
        {
            "type": "swap",
            "notional": 1e8,
            "start": 0,
            "tenor": quote["tenor"],
            "legs": [
                {"side": "pay", "index": other, "coupon": {"type": "floating", "spread": quote["spread"]}},
                {"side": "receive", "coupon": {"type": "floating"}},
            ],
        }
        for quote in BASIS
    ]
    rows = prices(desk, basis_market(index, other, **discounting), deals)
    assert [row["price"] for row in rows] == pytest.approx([0, 0, 0], abs=0.01)


def test_the_meeting_that_is_running_takes_its_fixings(desk):
    fixings = {"2025-07-30": 0.05, "2025-07-31": 0.05}
    market = dated("2025-08-01", "FED-FUNDS", curve={"quotes": [*between_meetings(), OIS[-1]]})
    assert "needs the fixing of 2025-07-30" in refusal(desk, market).message
    curve = read(desk, market | {"fixings": fixings}).market.curves.index
    growth = (1 + 0.05 / 360) ** 2 * (1 + forward(curve, "2025-08-01", "2025-08-01", "2025-09-17") * 47 / 360)
    assert (growth - 1) * 360 / 49 == pytest.approx(0.0433, abs=1e-10)


@pytest.mark.parametrize("form", [{"quotes": OIS}, {"zero_rates": 0.04}, {"forwards": 0.04}])
def test_a_turn_lifts_one_night_above_its_neighbours(desk, form):
    curve = read(desk, dated("2025-10-15", curve=form | {"turns": {"2025-12-31": "30bp"}})).market.curves.index
    before = np.log1p(forward(curve, "2025-10-15", "2025-12-30", "2025-12-31") / 360)
    over = np.log1p(forward(curve, "2025-10-15", "2025-12-31", "2026-01-02") * 2 / 360)
    assert (over / 2 - before) * 360 == pytest.approx(0.003, abs=1e-7)


def test_a_turn_that_is_past_leaves_the_curve_alone(desk):
    plain = read(desk, dated("2026-01-02", curve={"quotes": OIS})).market.curves.index
    turned = read(desk, dated("2026-01-02", curve={"quotes": OIS, "turns": {"2025-12-31": 0.003}})).market.curves.index
    assert turned.discount(np.arange(9) / 3).tolist() == plain.discount(np.arange(9) / 3).tolist()


def test_the_spline_is_quantlibs(desk):
    today = date(2025, 10, 15)
    factors = {date(2026, 1, 2): 0.991, date(2026, 11, 3): 0.96, date(2028, 2, 1): 0.92, date(2031, 1, 2): 0.8}
    given = {"discount_factors": {str(day): each for day, each in factors.items()}, "interpolation": "log_cubic"}
    ours = read(desk, dated(today, curve=given)).market.curves.index
    days = [ql.Date.from_date(day) for day in (today, *factors)]
    theirs = ql.NaturalLogCubicDiscountCurve(days, [1.0, *factors.values()], ql.Actual365Fixed())
    times = np.linspace(0, 7, 50)
    assert ours.discount(times) == pytest.approx([theirs.discount(time, True) for time in times], rel=1e-12)


def test_the_level_of_rates_moves_without_the_spreads(desk):
    market = basis_market("EURIBOR-6M", "ESTR")
    market["index_curves"]["ESTR"]["turns"] = {"2025-12-31": 0.003}
    built = read(desk, market).market
    moved = built.with_rates_moved(dict.fromkeys(built.inputs, 0.01))
    assert moved.inputs["index_curves.ESTR"].rates.tolist() == [0.00085, 0.00079, -0.0002, 0.003]
    rise = moved.curves.others["ESTR"].forwards(built.grid) - built.curves.others["ESTR"].forwards(built.grid)
    assert rise == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize(
    "table",
    [
        "Tenor,Spread (bp)\n1Y,8.5\n2Y,7.9\n3Y,-2\n",
        "instrument,tenor,spread\nBasis Swap,1Y,8.5bp\nbasis,2Y,7.9bp\nbasis_swap,3Y,-2bp\n",
        "Tenor,Basis (bp)\n1Y,8.5\n2Y,7.9\n3Y,-2\n",
        "Tenor,Bid Spread (bp),Ask Spread (bp)\n1Y,8,9\n2Y,7.8,8\n3Y,-3,-1\n",
        "Type,Tenor,Mid (bp)\nBasis,1Y,8.5\nBasis,2Y,7.9\nBasis,3Y,-2\n",
    ],
)
def test_basis_swaps_come_from_a_table(desk, table):
    (desk.folder / "basis.csv").write_text(table, "utf-8")
    market = basis_market("EURIBOR-6M", "EURIBOR-3M") | {"index_curves": {"EURIBOR-3M": {"file": "basis.csv"}}}
    inputs = read(desk, market)
    assert inputs.market.inputs["index_curves.EURIBOR-3M"].rates == pytest.approx([0.00085, 0.00079, -0.0002])
    assert not inputs.warnings


def test_spreads_that_are_read_as_outright_rates_are_doubted(desk):
    market = basis_market("EURIBOR-6M", "EURIBOR-3M", by_tenor("swap", {"1Y": "8.5bp", "3Y": "8bp"}))
    (warning,) = read(desk, market).warnings
    assert "give a basis swap's quote as its `spread`" in warning.message


def test_a_meeting_next_week_is_not_moved_to_spot_for_its_tenor(desk):
    table = "Instrument,Tenor,Start,End,Par Rate\nOIS,6W,2025-07-30,2025-09-10,4.33%\n"
    (desk.folder / "meetings.csv").write_text(table, "utf-8")
    inputs = read(desk, dated("2025-07-21", "FED-FUNDS", curve={"file": "meetings.csv", "extrapolate": True}))
    assert inputs.market.inputs["curve"].labels == ("ois 2025-07-30 to 2025-09-10",)


@pytest.mark.parametrize(
    "header", ["Instrument,Start,End,Rate", "Type,Start Date,End Date,Par Rate", "Type,Effective Date,Maturity,Mid"]
)
def test_meetings_come_from_a_table(desk, header):
    rows = [f"OIS,{quote['start']},{quote['end']},{100 * quote['rate']:.2f}%" for quote in between_meetings()]
    (desk.folder / "meetings.csv").write_text("\n".join([header, *rows]), "utf-8")
    inputs = read(desk, dated("2025-07-28", "FED-FUNDS", curve={"file": "meetings.csv", "extrapolate": True}))
    assert forward(inputs.market.curves.index, "2025-07-28", *MEETINGS[2:4]) == pytest.approx(0.0393, abs=1e-10)
    assert not inputs.warnings


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ({"quotes": BASIS}, "move it to a curve in `index_curves`"),
        ({"quotes": [{"instrument": "basis_swap", "tenor": "3Y", "rate": 0.001}]}, "for a basis swap, `spread`"),
        ({"quotes": [{"instrument": "ois", "tenor": "3Y", "spread": 0.001}]}, "give `rate`"),
        ({"quotes": [DATED_SWAPS[2] | {"tenor": "2Y"}]}, "not 2Y apart"),
        ({"quotes": [DATED_SWAPS[2] | {"start": "2025-06-18"}]}, "has started"),
        ({"quotes": OIS, "turns": {"2028-12-31": 0.003}}, "whose rate covers it, 2028-12-29"),
        ({"quotes": OIS, "turns": {"2025-12-31": 30}}, "write 30bp"),
    ],
)
def test_a_quote_that_cannot_be_meant_is_refused(desk, curve, words):
    assert words in refusal(desk, dated("2025-10-15", curve=curve)).message
