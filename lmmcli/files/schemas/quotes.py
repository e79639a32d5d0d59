"""A market file's quotes of volatilities, and of correlations between swap rates."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np

from lmmcli.errors import Invalid, at_key
from lmmcli.files.schemas.curves import FromFile
from lmmcli.files.schemas.implied_vols import SabrKeys, from_premiums
from lmmcli.formulas.vol_convention import NORMAL, VolConvention, shifted_black
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import Clock, pillar_times
from lmmcli.market.dates.schedule import Dates
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.vols.cap_layout import ALL_GAPS, by_column, cap_quotes, caplet_quotes
from lmmcli.market.vols.quotes import CapletQuotes, CapQuotes, SpreadQuotes, SwapCorrelations, SwaptionQuotes, VolQuotes
from lmmcli.market.vols.swaption_layout import (
    CubePoint,
    VolCube,
    Weights,
    pair_quotes,
    smile_on_matrix,
    spreads_on_matrix,
    swaption_quotes,
)
from lmmcli.parsing import fields as f
from lmmcli.parsing.values import parse_tenor, parse_when, quoted, split_unit


def _pair(text: str, _: Any) -> tuple[Tenor, Tenor]:
    """The longer tenor, then the shorter: their order changes neither a correlation nor a vol."""
    parts = re.split(r"\s*[-_/]\s*", text.strip())
    if len(parts) != 2:
        raise Invalid(f"{quoted(text)} is no pair of swap rates; give two tenors, such as 10Y-2Y")
    short, long = sorted(map(parse_tenor, parts), key=lambda tenor: tenor.years)
    if short == long or short.years <= 0:
        raise Invalid(f"{quoted(text)} is no pair of swap rates; give two different tenors, such as 10Y-2Y")
    return long, short


def _correlation(text: str, context: f.Context) -> float:
    number, unit = split_unit(text)
    value = number / f.PER_UNIT.get(unit or context.get("unit") or "decimal", 1.0)
    if abs(value) > 1:
        raise Invalid(f"{quoted(text)} is no correlation; give one between -1 and 1, such as 0.85 or 85%")
    return value


Pair = Annotated[tuple[Tenor, Tenor], f.Parsed(_pair, json_types=("string",))]
CorrelationOrGap = Annotated[float | None, f.Parsed(_correlation, gaps=True)]


class CmsSpreadsBlock(FromFile):
    """At-the-money options on one swap rate less another, each with a single fixing."""

    type: Annotated[Literal["normal"], f.Words]
    pairs: f.Some[Pair]
    """The pairs of tenors, such as 10Y-2Y."""
    vols: f.ByTime[f.Some[f.VolOrGap]]
    """Normal vols of the spread: a row for each expiry, with a vol for each of `pairs`."""

    def build(self, dates: Dates) -> SpreadQuotes:
        f.check_distinct(self.pairs, "pairs")
        with at_key("vols"):
            names, vols, pairs = pair_quotes(dates.clock, "spread", self.pairs, self.vols)
        return SpreadQuotes(
            convention=NORMAL, names=names, vols=vols, weights=np.ones(len(vols)), times=pairs.times, pairs=pairs
        )


class SwapCorrelationsBlock(FromFile):
    """Correlations between swap rates."""

    pairs: f.Some[Pair]
    """The pairs of tenors, such as 10Y-2Y."""
    values: f.ByTime[f.Some[CorrelationOrGap]]
    """A row for each expiry, with the correlation up to then of each of `pairs`."""

    def build(self, dates: Dates) -> SwapCorrelations:
        f.check_distinct(self.pairs, "pairs")
        with at_key("values"):
            names, values, pairs = pair_quotes(dates.clock, "correlation", self.pairs, self.values)
        return SwapCorrelations(names, values, pairs)


class QuoteBlock(FromFile):
    type: Annotated[Literal["black", "normal"], f.Words]
    shift: f.OwnRate | None = None
    """The shift of shifted Black vols."""

    @property
    def convention(self) -> VolConvention:
        return _convention(self.type, self.shift)


def _convention(kind: str, shift: object) -> VolConvention:
    if kind != "black" and shift:
        quotes = "normal vols" if kind == "normal" else "premiums"
        raise Invalid(f"{quotes} have no shift; leave it out (the model's is model.shift)", "shift")
    if not isinstance(shift, float | None):
        raise Invalid("Black vols have one shift; give one number", "shift")
    return shifted_black(shift or 0.0) if kind == "black" else NORMAL


def _strike(text: str, _: object) -> str:
    split_unit(text)
    return text


Strike = Annotated[str, f.Parsed(_strike)]
"""A strike is kept as text until `strike_unit` is known: a block's `unit` is that of its vols."""


def _strikes(texts: Sequence[str], strike_unit: str | None, key: str) -> list[float]:
    strikes = []
    for text in texts:
        number, unit = split_unit(text)
        unit = unit or strike_unit
        if not unit and abs(number) >= 0.2:
            message = f"{text} would be {number:.0%}; write {text}% or {text}bp, or give `strike_unit`"
            raise Invalid(message, key, code="ambiguous-value")
        strikes.append(number / f.PER_UNIT[unit or "decimal"])
    f.check_distinct(strikes, key)
    return strikes


class CapletsBlock(QuoteBlock):
    vols: f.ListOrByTime[f.VolOrGap]
    """A vol for each rate that is still random, or a mapping from a caplet's start to its vol."""
    weights: f.Some[f.NotNegative] | None = None

    def build(self, dates: Dates) -> CapletQuotes:
        return caplet_quotes(dates, self.convention, self.vols, self.weights)


CapVols = Annotated[
    Annotated[f.VolOrGap, f.ONE] | Annotated[f.Some[f.VolOrGap], f.LIST], f.shapes("one vol, or a list by strike")
]


class CapsBlock(QuoteBlock):
    vols: f.ByTime[CapVols]
    """Flat vols by maturity: at the money, or a list with one for each of `strikes`."""
    strikes: f.Some[Strike] | None = None
    strike_unit: f.Unit | None = None
    """The unit of the strikes that carry none, here or in a table's header."""
    weights: f.ByTime[f.NotNegative] | None = None
    first_caplet: f.Flag | None = None
    """Whether the quoted caps hold the period from spot. By default only those on an overnight rate do."""
    stripping: Annotated[Literal["linear", "constant"], f.Words] | None = None
    """Flat vols linear between maturities (the default at the money), or caplet vols constant between them."""

    def build(self, dates: Dates) -> CapQuotes:
        strikes = _strikes(self.strikes, self.strike_unit, "strikes") if self.strikes else None
        if self.first_caplet and not dates.grid.overnight:
            raise Invalid("a term rate's first caplet fixes today and has no vol; leave this out", "first_caplet")
        return cap_quotes(
            dates,
            self.convention,
            {maturity: row if isinstance(row, list) else [row] for maturity, row in self.vols.items()},
            strikes=strikes,
            weights={maturity.when: weight for maturity, weight in (self.weights or {}).items()},
            with_first_caplet=dates.grid.overnight and self.first_caplet is not False,
            constant=self.stripping == "constant" or (self.stripping is None and strikes is not None),
        )


QuotedAs = Annotated[Literal["vols", "spreads"], f.Words]


class SwaptionTables(FromFile):
    """Swaption vols that may come from tables."""

    files: dict[f.Text, f.Text] | None = None
    """A matrix for each offset, in place of `file`, such as {-50bp: a.csv, ATM: b.csv}."""
    rows: Annotated[Literal["expiries", "tenors"], f.Words] | None = None
    """What a matrix's rows are, where its corner does not say."""
    quoted_as: QuotedAs | None = None
    """Whether the smile holds whole vols, or spreads over the vol at the money."""


class SmileBlock(SwaptionTables):
    offsets: f.Some[Strike]
    """Strike less forward."""
    strike_unit: f.Unit | None = None
    """The unit of the offsets that carry none, here or in a table's header."""
    vols: f.ByTime[dict[f.Length, f.Some[f.VolOrSpread]]]
    """The vols by expiry, then tenor, then offset."""

    def holds_spreads(self, outer_quoted_as: str | None) -> bool:
        """Unless a key says which it holds, a smile with a negative number holds spreads."""
        if quoted_as := self.quoted_as or outer_quoted_as:
            return quoted_as == "spreads"
        rows = (row for by_tenor in self.vols.values() for row in by_tenor.values())
        return any(vol is not None and vol < 0 for row in rows for vol in row)

    def around(self, matrix: VolCube, strike_unit: str | None, quoted_as: str | None) -> VolCube:
        """A smile's own at-the-money vol gives way to the matrix's, and its other vols move with it."""
        offsets = _strikes(self.offsets, self.strike_unit or strike_unit, "offsets")
        onto_matrix = spreads_on_matrix if self.holds_spreads(quoted_as) else smile_on_matrix
        cube: VolCube = {}
        for expiry, by_tenor in self.vols.items():
            with at_key("vols", expiry.text):
                for tenor, row in by_tenor.items():
                    if smile := by_column(offsets, row):
                        cube |= onto_matrix(matrix, expiry, tenor, smile)
        return cube


class SwaptionsBlock(SabrKeys, SwaptionTables):
    type: Annotated[Literal["black", "normal", "sabr", "premium"], f.Words]
    paid: Annotated[Literal["expiry", "today"], f.Words] | None = None
    """When the premiums are paid. They stand under `vols`: straddles at the money, as a share of the notional."""
    tenors: f.Some[f.Length] | None = None
    vols: f.ByTime[f.Some[f.VolOrGap]] | None = None
    """At the money: a row for each expiry, with a vol for each of `tenors`."""
    smile: SmileBlock | None = None
    strike_unit: f.Unit | None = None
    """The unit of the smile's offsets, unless it has its own."""
    weights: dict[f.Text, f.NotNegative] | None = None
    """Weights by quote, such as 5Yx10Y, or by expiry. The rest weigh 1, and 0 leaves a quote out of the fit."""

    def build(self, dates: Dates, curves: Curves | None) -> SwaptionQuotes | None:
        """Premiums and SABR's parameters give no vols where the curves have a fault."""
        self._check_keys()
        weights = self._weights()
        if self.type == "sabr":
            return self.from_sabr(dates, curves, self.tenors, weights) if curves else None
        quotes = swaption_quotes(dates.clock, _convention(self.type, self.shift), self._cube(dates.clock), weights)
        if self.type == "premium":
            return from_premiums(dates, curves, quotes, paid_at_expiry=self.paid == "expiry") if curves else None
        return quotes

    def _check_keys(self) -> None:
        types_with = {
            **dict.fromkeys(("alpha", "beta", "rho", "nu"), ("sabr",)),
            **dict.fromkeys(("vols", "unit"), ("black", "normal", "premium")),
            **dict.fromkeys(("smile", "quoted_as"), ("black", "normal")),
            "paid": ("premium",),
        }
        for key, types in types_with.items():
            if getattr(self, key) is not None and self.type not in types:
                raise Invalid(f"this goes with `type: {' or '.join(types)}`; leave it out", key, code="unknown-key")
        if self.type == "premium" and self.paid is None:
            raise Invalid("say when the premiums are paid: `expiry` or `today`", "paid", code="missing-key")

    def _weights(self) -> Weights:
        weights = {}
        for name, weight in (self.weights or {}).items():
            with at_key("weights", name):
                expiry, *tenor = re.split(r"\s*[xX]\s*", name, maxsplit=1)
                weights[parse_when(expiry), parse_tenor(tenor[0]) if tenor else None] = weight
        return weights

    def _cube(self, clock: Clock) -> VolCube:
        if (self.vols is None) != (self.tenors is None) or not (self.vols or self.smile):
            raise Invalid("give `tenors` and `vols`, or a `file`, or a `smile`")
        if self.quoted_as and not self.smile:
            raise Invalid("this is said of a smile, and there is none; leave it out", "quoted_as")
        cube: VolCube = {}
        if self.vols and self.tenors:
            f.check_distinct(self.tenors, "tenors")
            with at_key("vols"):
                pillar_times(clock, self.vols)
            for expiry, row in self.vols.items():
                for tenor, vol in by_column(self.tenors, row, "vols", expiry.text).items():
                    cube[CubePoint(expiry.when, tenor)] = vol
        if self.smile:
            with at_key("smile", "vols"):
                pillar_times(clock, self.smile.vols)
            with at_key("smile"):
                cube |= self.smile.around(cube, self.strike_unit, self.quoted_as)
        if not cube:
            raise Invalid(ALL_GAPS, "vols")
        return cube


class VolatilitiesBlock(f.Schema):
    caplets: CapletsBlock | None = None
    caps: CapsBlock | None = None
    swaptions: SwaptionsBlock | None = None
    cms_spreads: CmsSpreadsBlock | None = None

    def build(self, dates: Dates, curves: Curves | None) -> VolQuotes:
        if self.caplets and self.caps:
            raise Invalid("caplets and caps both set the caplet vols; keep one", "caps")
        built = {}
        for name, block in self:
            with at_key(name):
                built[name] = block and (block.build(dates, curves) if name == "swaptions" else block.build(dates))
        return VolQuotes(**built)
