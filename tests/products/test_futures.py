"""Futures; and every instrument of a curve, entered as a deal, gives back its quote."""

from datetime import date, timedelta

import numpy as np
import pytest

from lmmcli.market.dates.conventions import PRESETS
from lmmcli.market.dates.quantlib import adjust, serial
from tests.products.markets import FEW, dated, fixing, model, refusal
from tests.support import within

JUNE = {"type": "future", "start": date(2025, 6, 1), "end": date(2025, 7, 1)}


def month(year, number):
    return date(year + (number - 1) // 12, (number - 1) % 12 + 1, 1)


def third_wednesday(first):
    return first + timedelta(14 + (2 - first.weekday()) % 7)


def futures(today, is_overnight):
    """Two months and a quarter of an overnight rate, the first of them running; or two of a term rate."""
    months = [month(today.year, today.month + k) for k in range(9)]
    if is_overnight:
        spans = [months[0:2], months[1:3], (third_wednesday(months[2]), third_wednesday(months[5]))]
        return [{"start": start, "end": end} for start, end in spans]
    return [{"start": third_wednesday(first), "tenor": "3M"} for first in months[1:3]]


def curve_and_deals(name, today):
    conventions = PRESETS[name]
    is_overnight = conventions.rate == "overnight"
    swap = {"type": "swap", "side": "payer", "notional": 1, "strike": "atm", "start": 0}
    fra = {"start": "10M", "tenor": str(conventions.index_tenor)}
    pairs = [({"instrument": "future", **dates}, {"type": "future", **dates}) for dates in futures(today, is_overnight)]
    pairs += [
        ({"instrument": "deposit", "tenor": "1M"}, swap | {"tenor": "1M", "day_count": conventions.day_count}),
        ({"instrument": "fra", **fra}, swap | fra | {"day_count": conventions.day_count, "frequency": "1Y"}),
        *(({"instrument": "swap", "tenor": tenor}, swap | {"tenor": tenor}) for tenor in ("9M", "18M", "2Y", "5Y")),
    ]
    rates = 0.03 + 2e-4 * np.cos(np.arange(len(pairs)))
    return [quote | {"rate": float(rate)} for (quote, _), rate in zip(pairs, rates, strict=True)], [d for _, d in pairs]


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("today", [date(2025, 3, 19), date(2025, 8, 27), date(2026, 1, 24)])
def test_each_instrument_of_a_curve_gives_back_its_quote(desk, name, today):
    """On an IMM date, which has fixed; with a spot date at a month's end; on a Saturday."""
    quotes, deals = curve_and_deals(name, today)
    market = {"valuation_date": today, "index": name, "grid": {"tenor": "6M", "end": "5Y"}, "model": model(0.0)}
    market["curve"] = {"quotes": quotes}
    if PRESETS[name].rate == "overnight":
        has_fixed_today = today.day == 19 and PRESETS[name].spot_lag > 0  # or else a swap would start with it
        days = [today - timedelta(k) for k in range(40)]
        open_days = [when for when in days if adjust(serial(when), PRESETS[name].calendar, "following") == serial(when)]
        market["fixings"] = {when: fixing(when) - 0.0015 for when in open_days if when < today or has_fixed_today}
    else:
        market["discount_curve"] = {"zero_rates": 0.028}
    rows = desk.price(market, *deals, **FEW)
    rates = [row["futures_rate"] if row["type"] == "future" else row["strike"] for row in rows]
    assert rates == pytest.approx([quote["rate"] for quote in quotes], abs=1e-9)


def test_a_calendar_month_averages_unless_told_otherwise_and_says_so(desk):
    market = dated("SOFR", date(2025, 7, 1))
    daily = [market["fixings"][max(day for day in market["fixings"] if day <= date(2025, 6, k))] for k in range(1, 31)]
    deals = [JUNE, JUNE | {"averaging": "simple"}, JUNE | {"averaging": "compound"}, JUNE | {"end": date(2025, 6, 30)}]
    unsaid, simple, compound, _ = desk.price(market, *deals, **FEW)
    assert unsaid["futures_rate"] == simple["futures_rate"] == pytest.approx(np.mean(daily), abs=1e-12)
    assert compound["futures_rate"] - simple["futures_rate"] == pytest.approx(np.mean(daily) ** 2 * 29 / 720, rel=0.05)
    assert "averaging: compound" in unsaid["warnings"][0]
    assert simple["warnings"] == compound["warnings"] == []
    (short,) = desk.price(dated("SOFR", date(2025, 6, 16)), deals[-1], **FEW)
    assert "first of the next month" in short["warnings"][0]


def test_the_formula_knows_that_an_average_has_less_convexity(desk):
    """On the same paths, the compounded rate exceeds the average by about (rate^2 + variance) * accrual / 2."""
    market = dated("SOFR", date(2025, 6, 16), vol=0.015, shift="99%")
    later = JUNE | {"start": date(2028, 9, 1), "end": date(2028, 10, 1)}
    simple, compound = desk.price(market, *(later | {"averaging": way} for way in ("simple", "compound")), paths=16384)
    assert compound["price"] - simple["price"] == pytest.approx(
        compound["black_price"] - simple["black_price"], rel=0.03
    )
    within(simple, simple["black_price"], reference_error=0.0005)  # the formula is itself an approximation


def test_a_point_value_is_money_for_each_point(desk):
    market = dated("SOFR", date(2025, 6, 16))
    quote, margin = desk.price(
        market, JUNE, JUNE | {"point_value": 4167, "traded_price": 96, "position": "short"}, **FEW
    )
    assert margin["price"] == pytest.approx(-4167 * (quote["price"] - 96))
    assert "give one of them" in refusal(desk, market, JUNE | {"point_value": 1, "notional": 1, "traded_price": 96})
    assert "traded_price" in refusal(desk, market, JUNE | {"point_value": 1})
    assert "not money" in refusal(desk, market, JUNE | {"premium": {"amount": 1, "date": "1M"}})
