"""The credit file of `lmm exposure`."""

import difflib
import re
from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from lmmcli import limits
from lmmcli.counterparty.credit import Agreement, Collateral, CreditTerms, Party
from lmmcli.counterparty.dates import MarginPeriod
from lmmcli.errors import Invalid, Message
from lmmcli.market.dates.tenor import Tenor
from lmmcli.parsing import fields as f
from lmmcli.parsing.values import parse_tenor, quoted

_SPREAD = f.Quantity("a credit spread", "bp", largest_bare=0.999, takes_block_unit=False)
_SHARE = f.Quantity("a share", "percent", largest_bare=1.0, takes_block_unit=False)


def _margin_period(text: str, _: f.Context) -> MarginPeriod:
    period: MarginPeriod
    if days := re.fullmatch(r"(\d{1,4}) ?(d|bd|business days?|calendar days?)|0", text.strip().lower()):
        count = int(days[1] or 0)
        period = Tenor(days=count) if count and days[2].startswith("calendar") else count
    elif re.fullmatch(r"[\d.]+( ?days?)?", text.strip().lower()):
        message = f"{quoted(text)} is unclear; write 10D for business days, 14 calendar days, or 2W"
        raise Invalid(message, code="ambiguous-value")
    else:
        period = parse_tenor(text)
    years = period / 260 if isinstance(period, int) else period.years
    if not 0 <= years <= 1:
        raise Invalid(f"{quoted(text)} is out of range; give 0, or up to a year, such as 10D or 2W")
    return period


class DateStep(f.Schema):
    every: f.Length
    """From today, until nothing is left to pay."""


Dates = Annotated[
    Annotated[DateStep, f.MAPPING]
    | Annotated[list[f.Time], Field(min_length=1, max_length=limits.EXPOSURE_DATES), f.LIST],
    f.shapes("{every: 3M}, or a list of dates and tenors"),
]


class PartyBlock(f.Schema):
    recovery: Annotated[float, f.Parsed(_SHARE.parse), f.within(0, 1, "[)")]
    hazard_rate: f.Stepped[Annotated[f.OwnRate, f.within(0, 50)]] | None = None
    """One rate, or a rate up to each tenor."""
    cds_spreads: f.Stepped[Annotated[float, f.Parsed(_SPREAD.parse), f.within(0, 10)]] | None = None
    """Par spreads by tenor; one alone is the five-year spread."""

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if (self.hazard_rate is None) == (self.cds_spreads is None):
            raise Invalid("give either `hazard_rate` or `cds_spreads`")
        return self

    def build(self) -> Party:
        quotes = self.cds_spreads if self.hazard_rate is None else self.hazard_rate
        assert quotes is not None
        return Party(self.recovery, quotes, is_cds=self.hazard_rate is None)


class Thresholds(f.Schema):
    own: f.Amount
    """What we may owe before we post."""
    counterparty: f.Amount


def _held(text: str, context: f.Context) -> float:
    """An amount, with a minus where we have posted it."""
    return -f.amount(text[1:], context) if text.startswith("-") and text[1:2] != "-" else f.amount(text, context)


Held = Annotated[float, f.Parsed(_held)]
Threshold = Annotated[
    Annotated[f.Amount, f.ONE] | Annotated[Thresholds, f.MAPPING], f.shapes("an amount, or {own, counterparty}")
]


class CollateralBlock(f.Schema):
    """Both parties post on these terms. Amounts are in the currency of the deals' values."""

    threshold: Threshold = 0.0
    minimum_transfer: f.Amount = 0.0
    margin_period: Annotated[MarginPeriod, f.Parsed(_margin_period)] = 0
    """The margin period of risk: 10D is business days."""
    balance: Held = 0.0
    """What we hold today, before any call; negative if we have posted it."""
    independent_amount: Held = 0.0
    """What we hold throughout, besides the balance; negative if we have posted it."""

    def build(self) -> Collateral:
        given = self.threshold
        own, theirs = (given.own, given.counterparty) if isinstance(given, Thresholds) else (given, given)
        return Collateral(
            threshold=theirs,
            own_threshold=own,
            minimum_transfer=self.minimum_transfer,
            margin_period=self.margin_period,
            balance=self.balance,
            independent_amount=self.independent_amount,
        )


class NettingSetBlock(f.Schema):
    counterparty: f.Name | None = None
    """One of `counterparties`; by default the one that the set's deals name."""
    collateral: CollateralBlock | None = None

    @model_validator(mode="before")
    @classmethod
    def _collateral_has_terms(cls, block: object) -> object:
        if isinstance(block, dict) and any(f.word(key) == "collateral" and block[key] is None for key in block):
            raise Invalid("this is empty; give its terms, such as {threshold: 0}, or leave it out", "collateral")
        return block


class CreditFile(f.Schema):
    """Exposure dates, the credit of each party, and the terms of each netting set."""

    date_order: f.DateOrder | None = None
    dates: Dates | None = None
    """The exposure dates: by default every three months, and closer where a set's CVA needs it."""
    quantile: Annotated[float, f.Parsed(_SHARE.parse), f.within(0.5, 0.999)] = 0.95
    """The quantile of the potential future exposure."""
    own: PartyBlock | None = None
    """Our own credit, for the DVA."""
    counterparties: dict[f.Name, PartyBlock] | None = None
    netting_sets: dict[f.Name, NettingSetBlock] | None = None

    def build(self, faulty_parties: Collection[str] = ()) -> CreditTerms:
        """`faulty_parties` are counterparties that the file has too, but that could not be read."""
        counterparties = {name: party.build() for name, party in (self.counterparties or {}).items()}
        faults = f.Faults()
        agreements = {}
        names = {*counterparties, *faulty_parties}
        for name, block in (self.netting_sets or {}).items():
            if block.counterparty is not None and block.counterparty not in names:
                by_lower_case = {known.lower(): known for known in counterparties}
                nearest = difflib.get_close_matches(block.counterparty.lower(), by_lower_case, n=1)
                remedy = f"did you mean `{by_lower_case[nearest[0]]}`?" if nearest else "add it there, with its credit"
                message = f"{quoted(block.counterparty)} is not in `counterparties`; {remedy}"
                faults.problems.append(Message("bad-value", message, key=("netting_sets", name, "counterparty")))
            agreements[name] = Agreement(block.counterparty, block.collateral.build() if block.collateral else None)
        if faults.problems:
            raise faults
        return CreditTerms(
            dates=self.dates.every if isinstance(self.dates, DateStep) else self.dates or CreditTerms.dates,
            quantile=self.quantile,
            own=self.own.build() if self.own else None,
            counterparties=counterparties,
            netting_sets=agreements,
        )
