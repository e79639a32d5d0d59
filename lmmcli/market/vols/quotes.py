"""Volatility quotes, and the volatility they give between them: linear inside, flat outside."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, Literal, Self, TypeVar

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints, Real
from lmmcli.formulas.vol_convention import VolConvention
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.schedule import Periods
from lmmcli.market.vols.implied import Sabr, VolSource

QuoteKind = Literal["caplet", "cap", "swaption", "coterminal", "spread", "correlation", "fx"]

CurrencySide = Literal["", "domestic", "foreign"]
"""The currency of a quote in a market of two. It is empty where there is one."""

_BEFORE_TENOR: dict[QuoteKind, str] = {"swaption": "x", "coterminal": " x "}

_SABR_KNOTS: Floats = np.linspace(-0.04, 0.1, 57)
"""The offsets at which a SABR smile is read where all strikes count, as in a CMS coupon. It is flat outside them."""

T = TypeVar("T")

Surface = dict[float, dict[float, list[int]]]
"""Quotes' indexes by expiry, then by tenor, then in order of strike."""


@dataclass(frozen=True)
class QuoteName:
    """A quote's terms as text, spelt as its file gave them. Its label is for people to read, and is never parsed."""

    kind: QuoteKind
    expiry: str  # a caplet's start, a cap's maturity, or any other option's expiry
    tenor: str = ""  # of a swap, or of a pair of swaps, such as 10Y-2Y
    strike: str = ""  # such as 3%, or a swaption's offset, such as +50bp; empty at the money
    side: CurrencySide = ""

    @property
    def terms(self) -> str:
        """The terms as a desk writes them, such as 5Yx10Y +50bp."""
        text = self.expiry
        if self.tenor:
            text += _BEFORE_TENOR.get(self.kind, " ") + self.tenor
        if self.strike:
            text += f" {self.strike}"
        return text

    @cached_property
    def label(self) -> str:
        return f"{self.side} {self.kind} {self.terms}".lstrip()


@dataclass(frozen=True, eq=False)
class SwapPairs:
    """Pairs of swap rates that are set on the same day. Arrays are [pair]; starts and ends are unadjusted points."""

    times: Floats  # when both rates are set
    starts: Floats
    long_ends: Floats
    short_ends: Floats


@dataclass(frozen=True, eq=False)
class SwapCorrelations:
    """Quoted correlations of two swap rates' changes, between today and the time when they are set."""

    names: tuple[QuoteName, ...]
    values: Floats
    pairs: SwapPairs


@dataclass(frozen=True, eq=False)
class Quotes:
    """Vol quotes of one kind and convention. Each array is by quote."""

    convention: VolConvention
    names: tuple[QuoteName, ...]
    vols: Floats
    weights: Floats
    times: Floats  # a caplet's start, a cap's maturity, a swaption's expiry

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(name.label for name in self.names)

    @property
    def bump(self) -> float:
        """The unit of vega: a vol point, or a basis point of normal vol."""
        return 1e-4 if self.convention.is_normal else 1e-2

    def moved(self, change: Real) -> Self:
        return replace(self, vols=self.vols + change)


@dataclass(frozen=True, eq=False)
class CapletQuotes(Quotes):
    """At-the-money caplets, one for each of `periods`."""

    periods: Periods


@dataclass(frozen=True, eq=False)
class CapQuotes(Quotes):
    """Flat vols of caps made of the first few of `periods`. Without strikes they are at the money."""

    strikes: Floats | None
    periods: Periods
    constant: bool  # caplet vols are constant between maturities, instead of flat vols linear


@dataclass(frozen=True, eq=False)
class SwaptionQuotes(Quotes):
    """Swaptions from `starts` to `ends` (unadjusted points), struck `offsets` above the money."""

    starts: Floats
    ends: Floats
    tenors: Floats
    offsets: Floats
    source: VolSource | None = None  # what the file gave in place of vols
    nodes: Ints | None = None  # each quote's, in that source

    @property
    def at_the_money(self) -> Bools:
        return np.asarray(self.offsets == 0)

    @property
    def sabr(self) -> Sabr | None:
        return self.source if isinstance(self.source, Sabr) else None

    def on(self, curves: Curves) -> "SwaptionQuotes":
        """The vols that the same premiums or parameters give on other curves."""
        if self.source is None or self.source.nodes.curves is curves:
            return self
        return self.following(replace(self.source, nodes=replace(self.source.nodes, curves=curves)))

    def following(self, source: VolSource) -> "SwaptionQuotes":
        """The vols move as their source does, so whatever was added to them stays."""
        assert self.source is not None and self.nodes is not None
        change = source.vols(self.nodes, self.offsets) - self.source.vols(self.nodes, self.offsets)
        return replace(self, vols=self.vols + change, source=source)

    def pick(self, which: Bools) -> "SwaptionQuotes":
        return replace(
            self,
            names=tuple(compress(self.names, which)),
            vols=self.vols[which],
            weights=self.weights[which],
            times=self.times[which],
            starts=self.starts[which],
            ends=self.ends[which],
            tenors=self.tenors[which],
            offsets=self.offsets[which],
            nodes=None if self.nodes is None else self.nodes[which],
        )

    def vol(self, expiry: float, tenor: float, offset: float) -> float:
        """The vol at a strike this far above the forward."""
        return self.level(expiry, tenor) + self.spread(expiry, tenor, offset)

    def level(self, expiry: float, tenor: float) -> float:
        """The at-the-money vol."""
        return _on_surface(self._money, expiry, tenor, lambda quotes: float(self.vols[quotes[0]]))

    def spread(self, expiry: float, tenor: float, offset: float) -> float:
        """What the smile adds to the at-the-money vol."""

        def on_smile(quotes: list[int]) -> float:
            return float(self._over_the_money(quotes, np.array([offset]))[0])

        return _on_surface(self._smiles, expiry, tenor, on_smile) if self._smiles else 0.0

    def _over_the_money(self, quotes: list[int], offsets: Floats) -> Floats:
        """What one node's smile adds at some offsets: a line between its quotes, bent as SABR's formula is."""
        strikes = np.append(offsets, 0.0)
        knots, at_knots = self.offsets[quotes], self.vols[quotes]
        if self.sabr is None or self.nodes is None:
            vols = np.interp(strikes, knots, at_knots)
        else:
            everywhere = np.append(knots, strikes)
            formula = self.sabr.vols(np.full(len(everywhere), self.nodes[quotes[0]]), everywhere)
            vols = formula[len(knots) :] + np.interp(strikes, knots, at_knots - formula[: len(knots)])
        return np.asarray(vols[:-1] - vols[-1])

    def levels(self, expiries: Floats, tenors: Floats) -> Floats:
        """The at-the-money vols of many swaptions at once."""
        rows = self._money
        vols = np.zeros(len(tenors))
        for node, row in zip(np.eye(len(rows)), rows.values(), strict=True):
            along_row = np.interp(tenors, list(row), [self.vols[quotes[0]] for quotes in row.values()])
            vols += np.interp(expiries, list(rows), node) * along_row
        return vols

    def across(self, expiry: float, tenors: Floats, offsets: Floats) -> Floats:
        """The vols at one expiry of many tenors at once, each at its own offset."""
        vols = np.zeros(len(tenors))
        for share, row in _neighbours(self._money, expiry):
            vols += share * np.interp(tenors, list(row), [self.vols[quotes[0]] for quotes in row.values()])
        if not self._smiles or not offsets.any():
            return vols
        for share, row in _neighbours(self._smiles, expiry):
            for node, quotes in zip(np.eye(len(row)), row.values(), strict=True):
                vols += share * np.interp(tenors, list(row), node) * self._over_the_money(quotes, offsets)
        return vols

    def smiles(self, expiries: Floats, tenor: float) -> Callable[[Floats], Floats]:
        """The vols of one tenor at many expiries, as a function of offsets[expiry, strike]."""
        knots = _SABR_KNOTS if self.sabr else np.unique(self.offsets)
        vols = np.tile(self.levels(expiries, np.full(len(expiries), tenor))[:, None], len(knots))  # [expiry, knot]
        for node, row in zip(np.eye(len(self._smiles)), self._smiles.values(), strict=True):
            shares = np.interp(expiries, list(self._smiles), node)
            for share, quotes in _neighbours(row, tenor):
                vols += share * np.outer(shares, self._over_the_money(quotes, knots))

        def at(offsets: Floats) -> Floats:
            rows = [np.interp(each, knots, row) for each, row in zip(offsets, vols, strict=True)]
            return np.reshape(rows, offsets.shape)

        return at

    def _surface(self, chosen: Bools) -> Surface:
        surface: Surface = {}
        for q in np.lexsort((self.offsets, self.tenors, self.times)).tolist():
            if chosen[q]:
                surface.setdefault(self.times[q], {}).setdefault(self.tenors[q], []).append(q)
        return surface

    @cached_property
    def _money(self) -> Surface:
        return self._surface(self.at_the_money)

    @cached_property
    def _smiles(self) -> Surface:
        nodes = self.times + 1j * self.tenors
        return self._surface(np.isin(nodes, nodes[~self.at_the_money]))


def _on_surface(surface: Surface, expiry: float, tenor: float, value: Callable[[list[int]], float]) -> float:
    """Interpolate along each expiry between the tenors it has, then across expiries."""
    return _between(surface, expiry, lambda row: _between(row, tenor, value))


def _between(nodes: dict[float, T], at: float, value: Callable[[T], float]) -> float:
    return float(sum(share * value(node) for share, node in _neighbours(nodes, at)))


def _neighbours(nodes: dict[float, T], at: float) -> list[tuple[float, T]]:
    """The nodes on either side of a point, or the one nearest it, each with its share in the value there."""
    keys = list(nodes)
    place = bisect_left(keys, at)
    if place in (0, len(keys)):
        return [(1.0, nodes[keys[max(place - 1, 0)]])]
    before, after = keys[place - 1], keys[place]
    share = (at - before) / (after - before)
    return [(1 - share, nodes[before]), (share, nodes[after])]


@dataclass(frozen=True, eq=False)
class SpreadQuotes(Quotes):
    """Normal vols of at-the-money options on a long swap rate less a short one."""

    pairs: SwapPairs


@dataclass(frozen=True, eq=False)
class VolQuotes:
    """All of one currency's quotes on options, by their key in the market file."""

    caplets: CapletQuotes | None = None
    caps: CapQuotes | None = None
    swaptions: SwaptionQuotes | None = None
    cms_spreads: SpreadQuotes | None = None
    correlations: SwapCorrelations | None = None  # no vols, so not among the blocks

    def blocks(self) -> dict[str, Quotes]:
        return {name: quotes for name, quotes in vars(self).items() if isinstance(quotes, Quotes)}

    def on(self, curves: Curves) -> "VolQuotes":
        """The same inputs on other curves, which changes only the vols that premiums or SABR imply."""
        if self.swaptions is None or (swaptions := self.swaptions.on(curves)) is self.swaptions:
            return self
        return replace(self, swaptions=swaptions)

    def with_sabr_moved(self, parameter: str, change: Floats) -> "VolQuotes":
        assert self.swaptions is not None and self.swaptions.sabr is not None
        return replace(self, swaptions=self.swaptions.following(self.swaptions.sabr.moved(parameter, change)))

    def moved(self, name: str, change: Real) -> "VolQuotes":
        moved: Any = self.blocks()[name].moved(change)
        return replace(self, **{name: moved})
