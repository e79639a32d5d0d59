"""An issuer's credit: a spread by date, or one of the market's curves, which a note's flows then move with."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.errors import Invalid, at_key
from lmmcli.market.curves.bonds import BondSums, Correction
from lmmcli.market.curves.curve import Curve, Curves
from lmmcli.market.dates.clock import Stamp
from lmmcli.market.market import Market
from lmmcli.products.closed_form_terms import LinearTerms
from lmmcli.products.legs import Paid
from lmmcli.products.payoff import Observation, PathQuantity
from lmmcli.products.product import CreditSpread, Product
from lmmcli.products.schedule import Schedule


def issuer_spread(given: float | str | Mapping[Stamp, float], schedule: Schedule) -> CreditSpread:
    """One spread, spreads that each hold from their date on, or the market's curve of that name."""
    with at_key("credit_spread"):
        if isinstance(given, str):
            return schedule.market.curves.credit[_name_in(schedule.market, given)]
        return _stepped(given, schedule) if isinstance(given, Mapping) else given


def _name_in(market: Market, name: str) -> str:
    for known in market.curves.credit:
        if known.casefold() == name.casefold():
            return known
    known_ones = f", one of {', '.join(market.curves.credit)}," if market.curves.credit else ","
    raise Invalid(
        f"the market has no credit curve `{name}`; give a spread such as 80bp{known_ones} or add it to `credit_curves`",
        code="beyond-market",
    )


def _stepped(spreads: Mapping[Stamp, float], schedule: Schedule) -> Curve:
    """ln survival(T) = -integral of the spread from today to T. The first spread holds from today."""
    clock = schedule.market.clock
    days = np.array([clock.point(stamp.when) for stamp in spreads])
    if np.any(np.diff(days) <= 0):
        raise Invalid("its dates are out of order or repeated; list each once, earliest first")
    if days[0] > max(clock.spot, schedule.points[0]):
        raise Invalid(
            f"each spread holds from its date on, and none holds before {clock.label(days[0])}; add one from the "
            "note's start, or give spreads by maturity in the market's `credit_curves`"
        )
    starts = np.append(0.0, np.maximum(clock.times(days[1:]), 0.0))
    ends = np.append(starts[1:], starts[-1] + 1)
    logs = -np.cumsum(np.array(list(spreads.values())) * (ends - starts))
    return Curve(ends[ends > 0], logs[ends > 0])


@dataclass(frozen=True)
class _CreditMove:
    """A payment's survival on the curves that it is valued on, over the survival that its amount has in it."""

    name: str
    time: float
    as_laid_out: Curve
    other: Correction | None  # that the term had already

    def __call__(self, curves: Curves) -> float:
        curve = curves.credit[self.name]
        is_unmoved = curve is self.as_laid_out
        move = 1.0 if is_unmoved else float(curve.discount(self.time) / self.as_laid_out.discount(self.time))
        return move * self.other(curves) if self.other else move


def moving_with(product: Product, market: Market, name: str) -> Product:
    """A note's product whose payments follow a credit curve when the market is moved, as for a delta or a scenario."""
    name = _name_in(market, name)
    moved: dict[BondSums, BondSums] = {}

    def following(bonds: BondSums) -> BondSums:
        if bonds not in moved:
            terms = bonds.terms
            others = [None] * len(terms.pay) if terms.corrections is None else terms.corrections.tolist()
            curve = market.curves.credit[name]
            moves = [
                _CreditMove(name, pay, curve, other) for pay, other in zip(terms.pay.tolist(), others, strict=True)
            ]
            moved[bonds] = replace(bonds, terms=terms.corrected(moves))
        return moved[bonds]

    def paying(worth: PathQuantity) -> PathQuantity:
        if isinstance(worth, Paid):
            return replace(worth, bonds=following(worth.bonds), as_bonds=worth.as_bonds and following(worth.as_bonds))
        assert isinstance(worth, Observation) and isinstance(worth.observable, BondSums)
        return replace(worth, observable=following(worth.observable))

    at_risk = len(product.flows) - (product.premium is not None)
    flows = [replace(part, worth=paying(part.worth)) for part in product.flows[:at_risk]] + [*product.flows[at_risk:]]
    right = product.exercise_right
    if right is not None and right.gains is not None:
        now, later = map(following, right.gains)
        right = replace(right, gains=(now, later), regressors=[*map(Observation, (now, later)), *right.regressors[2:]])
    form = product.closed_form
    if isinstance(form, LinearTerms):
        form = LinearTerms([following(bonds) for bonds in form.bonds])
    return replace(product, flows=flows, exercise_right=right, closed_form=form)
