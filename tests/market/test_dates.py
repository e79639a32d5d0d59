from datetime import date

import numpy as np
import pytest

from lmmcli.errors import Invalid
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.clock import Clock, DatedClock
from lmmcli.market.dates.conventions import PRESETS, Conventions
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.fixings import Fixings
from tests.market.markets import dated, example, read


def day(text):
    return quantlib.serial(date.fromisoformat(text))


def labels(clock, points):
    return [clock.label(point) for point in points]


@pytest.mark.parametrize(
    ("index", "today", "spot"),
    [
        ("SOFR", "2024-06-17", "2024-06-20"),  # Juneteenth
        ("SOFR", "2024-03-27", "2024-04-01"),  # Good Friday
        ("ESTR", "2024-03-27", "2024-04-02"),  # and Easter Monday
        ("SONIA", "2024-05-03", "2024-05-03"),
        ("SONIA", "2024-05-04", "2024-05-07"),  # a Saturday, before a bank holiday
        ("TONA", "2024-05-01", "2024-05-07"),  # Golden Week
        ("SARON", "2024-07-30", "2024-08-02"),  # National Day
        ("EURIBOR-3M", "2024-04-29", "2024-05-02"),
        ("EURIBOR-6M", "2016-02-05", "2016-02-09"),
        ("USD-LIBOR-3M", "2019-08-22", "2019-08-27"),  # a London holiday
    ],
)
def test_each_preset_settles_on_its_own_calendar(index, today, spot):
    clock = DatedClock(PRESETS[index], day(today))
    assert clock.label(clock.spot) == spot


def test_a_key_overrides_its_preset_alone(desk):
    market = dated(index="euribor 6m", conventions={"spot_lag": 0, "fixed_leg": {"frequency": "6M"}})
    terms = read(desk, market).market.clock.conventions
    assert (terms.spot_lag, terms.fixed_frequency, terms.fixed_day_count) == (0, Tenor(6), "30/360")


def test_the_note_reports_grid(desk):
    dates = read(desk, example("market")).market.dates
    days = [92, 91, 91, 92, 92, 90, 91, 92, 94, 88, 91, 94, 91, 88, 94, 91]  # its Table 2.2
    assert dates.grid.accruals == pytest.approx(np.array(days) / 360, abs=1e-15)
    assert dates.grid.times[1:] == pytest.approx(np.cumsum(days) / 360, abs=1e-14)


@pytest.mark.parametrize(
    ("stub", "inner"),
    [
        ("short_front", ["2024-03-15", "2024-09-15", "2025-03-15"]),
        ("long_front", ["2024-09-15", "2025-03-15"]),
        ("short_back", ["2024-07-15", "2025-01-15", "2025-07-15"]),
        ("long_back", ["2024-07-15", "2025-01-15"]),
    ],
)
def test_stubs(stub, inner):
    clock = DatedClock(PRESETS["ESTR"], day("2024-01-02"))
    assert labels(clock, clock.schedule(day("2024-01-15"), day("2025-09-15"), Tenor(6), stub))[1:-1] == inner


def test_stubs_in_plain_years():
    clock = Clock(Conventions())
    assert clock.schedule(0.0, 1.25, Tenor(6)) == [0, 0.25, 0.75, 1.25]
    assert clock.schedule(0.0, 1.25, Tenor(6), "long_back") == [0, 0.5, 1.25]
    assert clock.schedule(0.0, 1.0, Tenor(6), "long_front") == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("month_end", "ends"),
    [
        (True, ["2023-05-31", "2023-08-31", "2023-11-30", "2024-02-29"]),
        (False, ["2023-05-29", "2023-08-28", "2023-11-28", "2024-02-28"]),
    ],
)
def test_month_ends(desk, month_end, ends):
    market = dated("2023-02-24", "EURIBOR-3M", "1Y", conventions={"end_of_month": month_end})
    dates = read(desk, market).market.dates
    assert labels(dates.clock, dates.grid_points[1:]) == ends


def test_a_period_has_its_lags_and_its_two_day_counts(desk):
    term = read(desk, dated(index="EURIBOR-6M")).market.dates
    periods = term.lay_out(day("2024-04-02"), day("2025-04-02"), term.fixed_leg(Leg()))
    assert labels(term.clock, periods.fixing_date) == ["2024-03-27"]
    assert (periods.accrual[0], periods.index_accrual[0]) == pytest.approx((1, 365 / 360))
    overnight = read(desk, dated()).market.dates
    periods = overnight.lay_out(day("2024-04-03"), day("2024-07-03"), overnight.index_leg(Leg()))
    assert labels(overnight.clock, [*periods.fixing_date, *periods.pay_date]) == ["2024-07-03", "2024-07-08"]


def test_fixings_compound_over_a_weekend_and_a_missing_one_is_named():
    clock = DatedClock(PRESETS["SOFR"], day("2024-03-19"))
    rates = {day("2024-03-14"): 0.05, day("2024-03-15"): 0.06, day("2024-03-18"): 0.04}
    growth, until = Fixings(clock, rates).compounded(day("2024-03-14"), day("2024-06-14"))
    assert growth == pytest.approx((1 + 0.05 / 360) * (1 + 0.18 / 360) * (1 + 0.04 / 360), rel=1e-15)
    assert until == clock.today
    with pytest.raises(Invalid, match="2024-03-13 is missing"):
        Fixings(clock, rates).compounded(day("2024-03-13"), day("2024-06-13"))
