"""A market file's swaptions, where it gives SABR's parameters or premiums in place of vols."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any, TypeVar

import numpy as np

from lmmcli.errors import Invalid, at_key
from lmmcli.formulas.vol_convention import BLACK
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import pillar_times
from lmmcli.market.dates.schedule import Dates
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.vols.cap_layout import by_column
from lmmcli.market.vols.implied import Nodes, Premiums, Sabr
from lmmcli.market.vols.quotes import SwaptionQuotes
from lmmcli.market.vols.swaption_layout import CubePoint, VolCube, Weights, swaption_quotes
from lmmcli.parsing import fields as f
from lmmcli.parsing.values import quoted
from lmmcli.products.rates.indexes import market_swap

OFFSETS = (-0.02, -0.01, -0.005, -0.0025, 0.0, 0.0025, 0.005, 0.01, 0.02)
"""The strikes, less the forward, at which a SABR smile is given to the calibration."""

_LOWEST_FITTED = 0.25
"""The share of forward plus shift below which it is not, as Hagan's expansion soon has negative densities there."""

_USUAL_YEARS = (1, 2, 3, 4, 5, 7, 10, 15, 20, 30)
"""The expiries and tenors of the nodes, where every parameter is one number."""

_PARAMETER = f.Quantity("a parameter of SABR", "percent", largest_bare=10.0, takes_block_unit=False)
_SHIFT = f.Quantity("a rate", "percent", largest_bare=0.999, takes_block_unit=False, kind="rate")


def _parameter(low: float, high: float, *, is_open: bool = False) -> f.Parsed:
    def parse(text: str, context: f.Context) -> float:
        value = _PARAMETER.parse(text, context)
        if not low <= value <= high or (is_open and value in (low, high)):
            raise Invalid(f"{quoted(text)} is out of range; give a number between {low:g} and {high:g}")
        return value

    return f.Parsed(parse, gaps=True)


T = TypeVar("T")
ByNode = Annotated[
    Annotated[T, f.ONE] | Annotated[f.ByTime[f.Some[T]], f.MAPPING], f.shapes("one number, or a row for each expiry")
]


class SabrKeys(f.Schema):
    """Each is one number, or a row for each expiry with a number for each of `tenors`."""

    alpha: ByNode[Annotated[float | None, _parameter(0, 10, is_open=True)]] | None = None
    beta: ByNode[Annotated[float | None, _parameter(0, 1)]] | None = None
    rho: ByNode[Annotated[float | None, _parameter(-1, 1, is_open=True)]] | None = None
    nu: ByNode[Annotated[float | None, _parameter(0, 10)]] | None = None
    shift: ByNode[Annotated[float | None, f.Parsed(_SHIFT.parse, gaps=True)]] | None = None
    """The shift of shifted Black vols, or of SABR."""

    def from_sabr(
        self, dates: Dates, curves: Curves, tenors: Sequence[Tenor] | None, weights: Weights
    ) -> SwaptionQuotes:
        by_node = self._by_node(dates, tenors)
        points = list(by_node["alpha"])
        parameters = {name: np.array([values[point] for point in points]) for name, values in by_node.items()}
        shifts = parameters.pop("shift")
        at_the_money = swaption_quotes(dates.clock, BLACK, by_node["alpha"], weights)
        sabr = Sabr(_nodes(dates, curves, at_the_money), parameters, shifts)
        places = {
            point._replace(offset=offset): node
            for (node, point), offset in product(enumerate(points), OFFSETS)
            if sabr.levels[node] + offset > _LOWEST_FITTED * sabr.levels[node]
        }
        quotes = swaption_quotes(dates.clock, sabr.convention, dict.fromkeys(places, 0.0), weights)
        nodes = np.array(list(places.values()))
        return replace(quotes, vols=sabr.vols(nodes, quotes.offsets), source=sabr, nodes=nodes)

    def _by_node(self, dates: Dates, tenors: Sequence[Tenor] | None) -> dict[str, VolCube]:
        """Each parameter at each node. Those that are laid out must have the same nodes."""
        given: dict[str, Any] = {name: getattr(self, name) for name in SabrKeys.model_fields}
        given["shift"] = given["shift"] or 0.0
        for name, value in given.items():
            if value is None:
                raise Invalid("this key is missing; SABR needs alpha, beta, rho and nu", name, code="missing-key")
        f.check_distinct(tenors or (), "tenors")
        laid_out = {name: _matrix(dates, name, rows, tenors) for name, rows in given.items() if isinstance(rows, dict)}
        points = list(dict.fromkeys(point for matrix in laid_out.values() for point in matrix))
        if not laid_out:
            usual = [Tenor(12 * years) for years in _USUAL_YEARS]
            points = [CubePoint(expiry, tenor) for expiry in usual for tenor in tenors or usual]
        if not points:
            raise Invalid("these are all gaps; give at least one value", *list(laid_out)[:1])
        for (name, matrix), point in product(laid_out.items(), points):
            if point not in matrix:
                raise Invalid(f"this has no value at {point.name.terms}, as another parameter has; give one", name)
        return {name: laid_out.get(name) or dict.fromkeys(points, value) for name, value in given.items()}


def _matrix(
    dates: Dates, name: str, rows: dict[f.Stamp, list[float | None]], tenors: Sequence[Tenor] | None
) -> VolCube:
    if tenors is None:
        raise Invalid(f"this key is missing; list the tenors of `{name}`'s columns", "tenors", code="missing-key")
    with at_key(name):
        pillar_times(dates.clock, rows)
    return {
        CubePoint(expiry.when, tenor): value
        for expiry, row in rows.items()
        for tenor, value in by_column(tenors, row, name, expiry.text).items()
    }


def from_premiums(dates: Dates, curves: Curves, quotes: SwaptionQuotes, *, paid_at_expiry: bool) -> SwaptionQuotes:
    """`quotes` has the premiums as its vols."""
    premiums = Premiums(_nodes(dates, curves, quotes), quotes.vols, paid_at_expiry)
    nodes = np.arange(len(quotes.vols))
    return replace(quotes, vols=premiums.vols(nodes, quotes.offsets), source=premiums, nodes=nodes)


def _nodes(dates: Dates, curves: Curves, quotes: SwaptionQuotes) -> Nodes:
    swaps = [market_swap(dates, start, end) for start, end in zip(quotes.starts, quotes.ends, strict=True)]
    floating, annuity = (BondSums.sums(quotes.times, legs) for legs in zip(*swaps, strict=True))
    return Nodes(quotes.labels, floating, annuity, curves)
