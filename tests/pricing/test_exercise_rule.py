"""The regression where its drivers are collinear, and controls that must never add noise."""

from datetime import date

import numpy as np
import pytest

from lmmcli.pricing.exercise.regression import set_coordinates
from lmmcli.pricing.exercise.regression_kernels import MOST_BINS, Coefficients
from lmmcli.pricing.valuation import control_weight, controlled
from lmmcli.simulation.blocks import Estimate
from tests.pricing.lattice import option_value
from tests.support import flat_market, within

THIRTY_YEARS = {"type": "bermudan_swaption", "side": "receiver", "notional": 1e6, "strike": 0.04, "start": 1, "end": 30}
THIRTY_YEARS |= {"exercise": {"every": "1Y"}}


def receiver_exercises(end, strike):
    for start in range(1, end):
        times = np.arange(start, end + 1.0)
        yield start, times, 1e6 * (strike * (times > start) + (times == end) - (times == start))


def test_the_lattice_gives_a_separate_programs_value():
    exact = option_value(lambda times: 1.04**-times, 0.00962, list(receiver_exercises(30, 0.04)))
    assert exact == pytest.approx(155_565, abs=1)


@pytest.mark.parametrize(("seed", "controls"), [(1, True), (3, True), (1, False)])
def test_a_one_factor_bermudan_of_thirty_years(desk, seed, controls):
    market = flat_market(30, "1Y", vol=0.00962, shift="99.99%")
    (row,) = desk.price(market, THIRTY_YEARS, seed=seed, controls=controls)
    within(row, 155_565)
    assert row["std_error"] < (50 if controls else 500)
    assert row["warnings"] == []


def test_daily_calls_are_quieter_with_controls_and_match_the_lattice(desk):
    today, dates = date(2021, 6, 1), {"first": date(2021, 11, 1), "last": date(2023, 10, 30), "every": "1D"}
    market = flat_market(date(2023, 12, 1), vol=0.0025, shift="390%") | {
        "valuation_date": today,
        "conventions": {"calendar": "none", "business_day": "unadjusted", "day_count": "ACT/365F"},
        "curve": {"zero_rates": 0.04},
    }
    note = {"type": "callable_note", "notional": 100, "start": date(2021, 5, 1), "end": date(2023, 11, 1)}
    note |= {"frequency": "6M", "coupon": {"type": "fixed", "rate": 0.04}, "call": dates}
    quiet, raw = (desk.price(market, note, paths=4096, controls=controls)[0] for controls in (True, False))
    assert quiet["std_error"] < raw["std_error"] / 2

    days = [date(2021, 11, 1), date(2022, 5, 1), date(2022, 11, 1), date(2023, 5, 1), date(2023, 11, 1)]
    coupon_times = np.array([(day - today).days / 365 for day in days])
    exercises = []
    for time in (each["time"] for each in quiet["exercise"]["dates"]):
        starts = coupon_times[np.searchsorted(coupon_times, time + 1e-9) - 1 :]
        amounts = [-100 - 4 * (time - starts[0]), *(4 * np.diff(starts)), 100]
        exercises.append((time, np.array([time, *starts[1:], starts[-1]]), np.array(amounts)))
    normal_vol = 0.0025 * (3.9 + 0.0402) / (1 + 0.0402 / 4)  # that of log(1 + accrual * rate), over the accrual
    call = option_value(lambda times: np.exp(-0.04 * times), normal_vol, exercises)
    assert quiet["underlying_price"] - quiet["price"] == pytest.approx(call, rel=0.005)


@pytest.mark.parametrize("training_paths", [16, 64, 256])
def test_a_control_fitted_on_too_few_paths_adds_no_noise(desk, training_paths):
    market = flat_market(30, "1Y", vol=0.3)
    options = {"paths": 2048, "training_paths": training_paths}
    quiet, raw = (desk.price(market, THIRTY_YEARS, controls=controls, **options)[0] for controls in (True, False))
    assert quiet["std_error"] <= raw["std_error"]


@pytest.mark.parametrize(
    ("share", "extra_noise", "weight"), [(1, 0, 1), (0.5, 0, 1), (4, 0, 0.25), (-1, 0, 0), (0, 1e6, 0)]
)
def test_the_control_is_weighted_by_what_it_explains(share, extra_noise, weight):
    noise, other = np.random.default_rng(1).standard_normal((2, 16))
    raw, control = Estimate(10 + noise, 160), Estimate(share * noise + extra_noise * other, 160)
    assert control_weight(raw, control) == pytest.approx(weight, abs=1e-5)
    assert controlled(raw, control).error <= raw.error


def test_the_bins_run_up_the_slope_whatever_its_faintest_part():
    """The third regressor all but repeats the others, so a nudge sets the slope's sign along the faint direction."""
    random = np.random.default_rng(1)
    first, second, faint = random.standard_normal((3, 2048))
    sample = np.array([first, second, first + second + 1e-6 * faint])
    bins = []
    for nudge in (1e-3, -1e-3):
        rule = Coefficients(np.zeros((1, 3, 3)), np.zeros((1, 3)), np.zeros((1, MOST_BINS - 1)), np.zeros((1, 0, 0)))
        set_coordinates(rule, 0, sample=sample, target=first + nudge * faint, paths=2048)
        leading = rule.whiteners[0, 0] @ sample - rule.offsets[0, 0]
        assert np.corrcoef(leading, first)[0, 1] > 0.99
        bins.append(np.searchsorted(rule.edges[0], leading))
    assert np.mean(bins[0] == bins[1]) > 0.99
