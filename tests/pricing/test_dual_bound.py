"""The dual bound's sharing out of inner paths."""

import numpy as np

from lmmcli.pricing import dual_bound
from tests.support import flat_market


def test_a_decision_gets_the_paths_that_put_it_five_errors_clear():
    """With a deviation of 1, the pilot's error is 1/4, and n paths need a margin above 1/4 + 5 / sqrt(n)."""
    margins = np.array([-3.0, 0.0, 0.5, 0.6, 0.9, 1.4, 1.6, 100.0])
    counts = dual_bound.inner_counts(margins, np.ones(len(margins)), most=512)
    assert counts.tolist() == [512, 512, 512, 256, 64, 32, 16, 16]


def test_the_gap_is_that_of_giving_every_decision_all_the_paths(desk, monkeypatch):
    """A rule trained on few paths leaves a gap to measure. The outer paths are the same, so little noise is left."""
    deal = {"type": "bermudan_swaption", "side": "payer", "notional": 1e4, "strike": 0.04, "start": 1, "end": 5}
    deal["exercise"] = {"every": "6M"}
    options = {"paths": 256, "training_paths": 256, "bounds": True, "outer_paths": 1024}
    (shared_out,) = desk.price(flat_market(tenor="6M"), deal, **options)
    monkeypatch.setattr(dual_bound, "inner_counts", lambda margins, deviations, most: np.full(len(margins), most))
    (in_full,) = desk.price(flat_market(tenor="6M"), deal, **options)
    full = in_full["bounds"]
    assert full["gap"] > 2 * full["gap_std_error"]
    assert abs(shared_out["bounds"]["gap"] - full["gap"]) < full["gap_std_error"]
