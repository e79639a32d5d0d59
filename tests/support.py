"""What the tests share."""

import os
import shutil
from pathlib import Path

import pytest
import yaml

import lmmcli
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.runtime.runner import Runner

ROOT = Path(__file__).parents[1]
NOT_DEALS = ("scenarios", "history", "credit")  # the stems of the other files in configs/
SNAPSHOTS = Path(os.environ.get("LMM_MARKETS", ROOT.parent / "shared" / "markets"))
needs_snapshots = pytest.mark.skipif(not SNAPSHOTS.is_dir(), reason="LMM_MARKETS does not name the public markets")


def flat_market(end=5, tenor="3M", rate=0.04, vol=0.2, **model):
    """In plain years, with one factor unless `model` says otherwise."""
    model = {"volatility": {"type": "constant", "value": vol}, "factors": 1, **model}
    return {"grid": {"tenor": tenor, "end": end}, "curve": {"forwards": rate}, "model": model}


def within(row, expected, reference_error=0.0, errors=4.0, key="price"):
    """Assert that a simulated figure is within some standard errors, its own and the reference's, of `expected`."""
    allowed = errors * (row["std_error"] ** 2 + reference_error**2) ** 0.5
    assert abs(row[key] - expected) <= allowed, f"{row[key]} is not within {allowed} of {expected}"


class Desk:
    """A folder in which a test writes markets and deals. A market is a mapping, YAML text or a path."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, name, content):
        if isinstance(content, Path):
            return content
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content if isinstance(content, str) else yaml.safe_dump(content, sort_keys=False), "utf-8")
        return path

    def examples(self):
        """A copy of configs/ and market_data/, without any parameter files lying in the checkout."""
        for name in ("configs", "market_data"):
            ignored = shutil.ignore_patterns("*.params.yaml", "*.npz")
            shutil.copytree(ROOT / name, self.folder / name, ignore=ignored, dirs_exist_ok=True)
        return self.folder

    def calibrate(self, market, **options):
        return lmmcli.calibrate(self.write("market.yaml", market), output=self.folder / "fitted.yaml", **options)

    def calibrated(self, market):
        """The market with its fitted model."""
        return MarketSource.read(self.write("market.yaml", market)).calibrate(Runner()).calibrated

    def price(self, market, *deals, head=None, **options):
        """A result for each deal, in order. Any failure fails the test."""
        book = {"market": str(self.write("market.yaml", market)), **(head or {}), "deals": list(deals)}
        rows = lmmcli.price(self.write("deals.yaml", book), **{"threads": 1, **options})["results"]
        errors = [row["error"] for row in rows if "error" in row]
        assert not errors, errors
        return rows
