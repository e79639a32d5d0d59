"""A deal's figures, and a book's totals, as plain data."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmmcli.errors import CalibrationError, InputError
from lmmcli.files.books import Entry
from lmmcli.pipeline.monitor import Result, monitor
from lmmcli.pricing.closed_forms import BlackValue
from lmmcli.pricing.valuation import Valuation
from lmmcli.pricing.world import Bucket
from lmmcli.products.base import FutureTerms, Product
from lmmcli.simulation.blocks import Estimate, replicate_sizes
from lmmcli.simulation.layout import CEILING


def explosion_warning(count: int, paths: int) -> str:
    return (
        f"on {count:,} of {paths:,} paths a rate exploded and was held at {CEILING:,.0%} (or an exchange rate fell to "
        "zero); discounting makes those paths count for little in the spot measure, but a larger shift avoids them"
    )


def finite(value: Any) -> float | None:
    """Adding zero turns -0.0 into 0.0."""
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def figure(estimate: Estimate, name: str = "value") -> dict[str, float | None]:
    return {name: finite(estimate.value), "std_error": finite(estimate.error)}


def combined(estimates: Sequence[Estimate]) -> Estimate:
    """Replicate k of one run depends on no other replicate of any run, so means add up replicate by replicate."""
    if len({len(each.means) for each in estimates}) == 1:
        centred = [each.means + (each.value - each.means.mean(axis=0)) for each in estimates]
        return Estimate(np.sum(centred, axis=0), len(centred[0]))
    spread = np.sum([each.error for each in estimates], axis=0)  # runs of under 16 paths: the most that it can be
    return Estimate(np.sum([each.value for each in estimates], axis=0) + np.multiply.outer([-1.0, 1.0], spread), 2)


@dataclass(eq=False)
class Outcome:
    """All that is found out about one deal. Estimates are to the deal's holder; `sign` turns them to ours."""

    entry: Entry
    error: InputError | CalibrationError | None = None
    market: str = ""
    currency: str | None = None
    product: Product | None = None
    run: int = 0
    rule: str = ""
    valuation: Valuation | None = None
    black: BlackValue = field(default_factory=BlackValue)
    gap: Estimate | None = None
    risk: tuple[list[Bucket], Estimate, Result] | None = None
    gamma: tuple[Estimate, float] | None = None
    scenarios: dict[str, Estimate | str] = field(default_factory=dict)
    extras: Result = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def sign(self) -> float:
        return -1.0 if self.entry.deal and self.entry.deal.position == "short" else 1.0

    def ours(self, estimate: Estimate) -> Estimate:
        return Estimate(self.sign * estimate.means, estimate.paths)

    def amount(self, value: float | None) -> float | None:
        return None if value is None else finite(self.sign * value)

    @property
    def is_money(self) -> bool:
        form = self.product and self.product.closed_form
        return self.error is None and not (isinstance(form, FutureTerms) and form.quoted)

    def result(self) -> Result:
        entry, product, valuation, black = self.entry, self.product, self.valuation, self.black
        head = {"id": entry.id, "type": entry.type, "status": "error" if self.error else "ok", "file": str(entry.file)}
        if self.error or product is None or valuation is None:
            return head | {"error": str(self.error)}
        price = float(valuation.price.value)
        found = head | {
            "market": self.market,
            "currency": self.currency,
            **figure(self.ours(valuation.price), "price"),
            "black_price": self.amount(black.price),
            "black_source": black.source,
            "implied_vol": finite(black.implied(price)) if black.implied else None,
            "market_vol": finite(black.market_vol),
            "vol_type": black.vol_type,
            "paths": valuation.price.paths,
            "run": self.run,
        }
        for name, value in (product.facts | black.facts).items():
            found[name] = self.amount(value) if name in ("accrued_interest", "underlying_price") else finite(value)
        if "accrued_interest" in product.facts:
            found["clean_price"] = self.amount(price - product.facts["accrued_interest"])
        if isinstance(form := product.closed_form, FutureTerms):
            found |= {
                "futures_rate": (price - form.base) / form.slope,
                "futures_rate_std_error": abs(float(valuation.price.error) / form.slope),
            }
        return found | self.extras | dict(self._sections(product, valuation)) | {"warnings": self.warnings}

    def _sections(self, product: Product, valuation: Valuation) -> Iterator[tuple[str, Any]]:
        rights, price = product.rights, self.ours(valuation.price)
        if rights and valuation.stops and valuation.rule:
            shares = valuation.stops.value.tolist()
            dates = [
                {"date": label, "time": time, "probability": share}
                for label, time, share in zip(rights.labels, rights.times.tolist(), shares, strict=False)
            ]
            if monitor().charts:
                dates = [
                    row | {"boundary": trigger} for row, trigger in zip(dates, valuation.rule.triggers, strict=True)
                ]
            life = float(rights.lives @ shares)
            yield "exercise", {"rule": self.rule, "expected_life": life, "probability": 1 - shares[-1], "dates": dates}
        if rights and self.gap:
            gap = float(self.gap.value)
            lower, upper = sorted((float(price.value), float(price.value) + self.sign * rights.owner * gap))
            yield "bounds", {"lower": lower, "upper": upper, "gap": gap, "gap_std_error": float(self.gap.error)}
        if self.risk:
            gamma = self.gamma and (self.ours(self.gamma[0]), self.gamma[1])
            yield "greeks", self.risk[2] | greeks(self.risk[0], self.ours(self.risk[1]), gamma)
        if self.scenarios:
            yield (
                "scenarios",
                [
                    {"name": name, "error": change}
                    if isinstance(change, str)
                    else {
                        "name": name,
                        "price": float(price.value + self.ours(change).value),
                        **figure(self.ours(change), "pnl"),
                    }
                    for name, change in self.scenarios.items()
                ],
            )
        if valuation.flows:
            yield "flows", self._flows(product, self.ours(valuation.flows), float(price.value))
        if monitor().charts:
            sizes = np.cumsum(replicate_sizes(price.paths)).tolist()
            parts = [Estimate(price.means[:count], count) for count in range(2, len(sizes) + 1)]
            yield (
                "convergence",
                [{"paths": paths, **figure(part, "price")} for paths, part in zip(sizes[1:], parts, strict=True)],
            )

    def _flows(self, product: Product, flows: Estimate, price: float) -> list[Result]:
        count, black = len(product.labels), self.black
        closed, vols = (
            own.tolist() if own is not None and len(own) == count else [None] * count
            for own in (black.rows, black.vols)
        )
        rows: list[Result] = [
            {
                "label": label,
                "price": finite(value),
                "std_error": finite(error),
                "black_price": self.amount(own),
                "vol": finite(vol),
            }
            for label, value, error, own, vol in zip(
                product.labels, flows.value, flows.error, closed, vols, strict=True
            )
        ]
        if product.rights:
            rows.append(
                {
                    "label": "control variate",
                    "price": price - float(flows.value.sum()),
                    "std_error": None,
                    "black_price": None,
                    "vol": None,
                }
            )
        return rows


def greeks(buckets: Sequence[Bucket], found: Estimate, gamma: tuple[Estimate, float] | None) -> Result:
    """Totals add buckets of one unit only."""
    section: Result = {"delta": [], "vega": [], "totals": []}
    for bucket, value, error in zip(buckets, found.value, found.error, strict=True):
        section[bucket.kind].append(
            {"label": bucket.label, "value": finite(value), "std_error": finite(error), "unit": bucket.unit}
        )

    def group(bucket: Bucket) -> tuple[str, str, str]:
        side = next((name for name in ("foreign", "fx") if bucket.label.rpartition(": ")[2].startswith(name + " ")), "")
        return bucket.kind, f"{side} total".strip(), bucket.unit

    for kind, label, unit in dict.fromkeys(map(group, buckets)):
        total = figure(
            Estimate(
                found.means[:, [group(bucket) == (kind, label, unit) for bucket in buckets]].sum(axis=1), found.paths
            )
        )
        section["totals"].append({"greek": kind, "label": label, **total, "unit": unit})
        section.setdefault(f"{kind}_total", total["value"])
    section["gamma"] = gamma and figure(gamma[0]) | {"unit": "bp²", "shift": gamma[1]}
    return section


def totals(outcomes: Sequence[Outcome]) -> list[Result]:
    """By currency. A future's quote is not money, and is left out."""
    by_currency: dict[str | None, list[Outcome]] = {}
    for outcome in outcomes:
        if outcome.is_money:
            by_currency.setdefault(outcome.currency, []).append(outcome)
    found: list[Result] = []
    for currency, own in by_currency.items():
        total = combined([each.ours(each.valuation.price) for each in own if each.valuation])
        found.append({"currency": currency, "deals": len(own), **figure(total, "price")})
        if own[0].risk:
            found[-1]["greeks"] = _total_greeks(own)
        if own[0].scenarios:
            changes = {
                name: [each.ours(change) for each in own if isinstance(change := each.scenarios[name], Estimate)]
                for name in own[0].scenarios
            }
            found[-1]["scenarios"] = [
                {"name": name, **figure(combined(parts), "pnl")}
                if len(parts) == len(own)
                else {"name": name, "error": "some deals could not be revalued"}
                for name, parts in changes.items()
            ]
    return found


def _total_greeks(outcomes: Sequence[Outcome]) -> Result:
    several = len({each.market for each in outcomes}) > 1
    columns: dict[Bucket, int] = {}
    places = []
    for each in outcomes:
        assert each.risk is not None
        named = [Bucket(b.kind, f"{each.market}: {b.label}", b.unit, b.nudge) if several else b for b in each.risk[0]]
        places.append([columns.setdefault(bucket, len(columns)) for bucket in named])
    total = None
    for each, own in zip(outcomes, places, strict=True):
        assert each.risk is not None
        means = np.zeros((len(each.risk[1].means), len(columns)))
        means[:, own] = each.sign * each.risk[1].means
        total = combined([Estimate(means, each.risk[1].paths), *([total] if total else [])])
    assert total is not None
    gammas = [each.ours(each.gamma[0]) for each in outcomes if each.gamma]
    gamma = (
        (combined(gammas), max(each.gamma[1] for each in outcomes if each.gamma))
        if len(gammas) == len(outcomes)
        else None
    )
    return greeks(list(columns), total, gamma)
