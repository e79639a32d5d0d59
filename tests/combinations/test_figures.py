"""Each figure of a drawn deal, held to another way of finding it."""

import datetime
from types import SimpleNamespace

import numpy as np
import pytest

import lmmcli
from lmmcli.pipeline.commands import price as price_command
from lmmcli.products.closed_form_terms import SwaptionTerms
from lmmcli.simulation.blocks import Estimate
from tests.combinations.drawn_deals import NOTIONAL, SCALE, draw

SEEDS = range(8 * SCALE)
PATHS = {"paths": 4096, "training_paths": 4096}

ERRORS = 5
"""The standard errors come from 16 replicates; Student's t leaves 1 draw in 6,000 beyond this."""

FORMULA = 0.0075
"""The share of its value by which an option's formula may miss the model."""


@pytest.fixture
def priced(monkeypatch):
    """Each deal that is priced, with its means by replicate, which give the errors of sums and differences."""
    deals, priced_row = [], price_command.priced_row

    def recorded(deal, figures, *more):
        deals.append(SimpleNamespace(position=deal.position, product=figures.product, valuation=figures.valuation))
        return priced_row(deal, figures, *more)

    monkeypatch.setattr(price_command, "priced_row", recorded)
    return deals


def agree(ours, theirs, bias=0.0):
    """Each is a value and its error. `bias` is what the methods may differ by with no noise at all."""
    allowed = ERRORS * np.hypot(ours[1], theirs[1]) + bias + 1e-9 * NOTIONAL
    assert abs(ours[0] - theirs[0]) <= allowed, f"{ours} is not within {allowed} of {theirs}"


def figure(row):
    return row["value"], row["std_error"]


def total(row, greek, label="total"):
    (found,) = (each for each in row["greeks"]["totals"] if (each["greek"], each["label"]) == (greek, label))
    return figure(found)


@pytest.mark.parametrize("seed", SEEDS)
def test_greeks_are_the_changes_in_price(desk, seed):
    drawn = draw(seed)
    vol = drawn.currencies[0].model["volatility"]["value"]
    vol_key, vol_unit = ("normal_vol", 1e-4) if isinstance(vol, str) else ("black_vol", 0.01)
    vol_move = 0.08 * (drawn.currencies[0].normal_vol if isinstance(vol, str) else vol)
    moves = {"curve": 10e-4, vol_key: vol_move} | ({"foreign_curve": 10e-4, "fx_spot": 0.01} if drawn.fx else {})
    scenarios = [
        {"name": f"{key} {way}", key: f"{100 * way * size}%"} for key, size in moves.items() for way in (1, -1)
    ]
    file = desk.write("moves.yaml", {"scenarios": scenarios})
    (row,) = desk.price(drawn.market(), drawn.deal, greeks=True, scenarios=file, **PATHS)
    assert not [warning for warning in row["warnings"] if "cannot be right" in warning]
    pnl = {each["name"]: np.array([each["pnl"], each["std_error"]]) for each in row["scenarios"]}

    def slope(key, unit):
        """The two sides' errors are added, as they are alike. A difference over the move is 1% off the derivative."""
        up, down = pnl[f"{key} 1"], pnl[f"{key} -1"]
        per_unit = unit / (2 * moves[key])
        return ((up[0] - down[0]) * per_unit, (up[1] + down[1]) * per_unit), 0.01 * (
            abs(up[0]) + abs(down[0])
        ) * per_unit

    agree(total(row, "delta"), *slope("curve", 1e-4))
    if drawn.fx:
        agree(total(row, "delta", "foreign total"), *slope("foreign_curve", 1e-4))
        agree(total(row, "delta", "fx total"), *slope("fx_spot", 0.01))
        return
    agree(total(row, "vega"), *slope(vol_key, vol_unit))
    up, down = pnl["curve 1"], pnl["curve -1"]
    curvature = (up[0] + down[0]) / 100, (up[1] + down[1]) / 100
    agree(figure(row["greeks"]["gamma"]), curvature, bias=0.05 * abs(curvature[0]))


@pytest.mark.parametrize("seed", SEEDS)
def test_theta_is_the_change_in_price_by_tomorrow(desk, priced, seed):
    drawn = draw(seed)
    tomorrow = drawn.today + datetime.timedelta(1)
    # A day takes few paths across a target, and the change's error is unknown until several have crossed.
    options = PATHS | {"paths": 131_072} if "target" in drawn.deal else PATHS
    (row,) = desk.price(drawn.market(), drawn.deal, only_greeks="theta", detail=True, **options)
    desk.price(drawn.market(tomorrow), drawn.deal, detail=True, **options)
    before, after = priced
    paid = before.valuation.flows.means[:, ~before.product.unpaid_at(1 / 365)].sum(axis=1)
    change = Estimate(after.valuation.price.means - before.valuation.price.means + paid, options["paths"])
    agree(figure(row["greeks"]["theta"]), (before.position * change.value, change.error))


@pytest.mark.parametrize("seed", SEEDS)
def test_discounted_exposure_is_the_value_of_what_is_left(desk, priced, seed):
    drawn = draw(seed)
    (row,) = desk.price(drawn.market(), drawn.deal, detail=True, **PATHS)
    (deal,) = priced
    credit = desk.write("credit.yaml", {"dates": ["1M", "100D", "7M", "1Y", "19M", "2Y"]})
    (netting_set,) = lmmcli.exposure(desk.folder / "deals.yaml", credit=credit, threads=1, **PATHS)["netting_sets"]
    product, flows = deal.product, deal.valuation.flows
    is_option = drawn.deal["type"] in ("cap", "floor", "digital_cap", "swaption", "fx_option", "quanto_cap")
    for date in netting_set["profile"]:
        if isinstance(product.closed_form, SwaptionTerms) and date["time"] >= product.closed_form.swaps.times[0]:
            break  # what an exercise delivers is one row, which does not show what is left of it
        left = Estimate(flows.means[:, product.unpaid_at(date["time"])].sum(axis=1), flows.paths)
        growth = deal.position * np.exp(product.credit_spread * date["time"])
        mean = date["epe"] - date["ene"], date["epe_std_error"] + date["ene_std_error"]
        agree(mean, (growth * left.value, abs(growth) * left.error))
        if is_option:
            owed, other = ("epe", "ene") if deal.position > 0 else ("ene", "epe")
            assert date[other] == 0
            if row["black_price"] is not None and product.unpaid_at(date["time"]).all():
                closed_form = abs(row["black_price"])
                agree((date[owed], date[f"{owed}_std_error"]), (closed_form, 0), bias=FORMULA * closed_form)
