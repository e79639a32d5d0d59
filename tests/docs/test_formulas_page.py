"""The structures of docs/formulas.md are priced, and each lies where a simpler deal says that it must."""

import numpy as np
import yaml

import lmmcli
from tests.docs.pages import code_blocks
from tests.support import ROOT


def paying(rate):
    return {"coupon": {"type": "formula", "rate": rate}}


UNCALLED = {"type": "note", "call": None}
DEARER = {
    "cms-digital": paying("6%"),
    "callable-spread-range-accrual": UNCALLED,
    "leveraged-steepener": paying("max(8 * (cms(10Y) - cms(2Y)), 0)"),
    "cms-in-arrears": {"coupon": {"type": "cms", "swap_tenor": "5Y", "floor": "1%", "in_arrears": True}},
    "best-of": paying("max(index + 20bp, cms(10Y))"),
    "asian-cms": paying("6%"),
    "callable-snowbear": UNCALLED,
    "snow-range": {"coupon": {"type": "formula", "rate": "previous + 50bp", "initial": "5%"}},
    "autocall": {"ends_when": None},
    "callable-target": UNCALLED,
    "knock-out-swap": {"ends_when": None},
    "knock-in-cap": {"type": "cap", "legs": None, "strike": "4%", "frequency": "3M"},
}
"""By each structure's id, the change that makes it worth more."""


def test_each_structure_is_worth_less_than_the_deal_without_its_catch(desk):
    book = yaml.safe_load(code_blocks(ROOT / "docs" / "formulas.md")[0].text)
    assert [deal["id"] for deal in book["deals"]] == list(DEARER)
    changed = [deal | DEARER[deal["id"]] | {"id": f"{deal['id']} changed"} for deal in book["deals"]]
    book["deals"] += [{key: value for key, value in deal.items() if value is not None} for deal in changed]
    desk.examples()
    rows = lmmcli.price(desk.write("formulas.yaml", book), paths=2048, training_paths=2048, threads=1)["results"]
    for row, dearer in zip(rows, rows[len(DEARER) :], strict=False):
        assert row["price"] < dearer["price"] - 2 * np.hypot(row["std_error"], dearer["std_error"]), row["id"]
