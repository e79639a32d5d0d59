"""The result of `exposure`. docs/exposure.md defines each figure."""

from typing import Literal, TypedDict

from lmmcli.results.audit import BookRecord, MadeBy, MessageRow
from lmmcli.results.prices import DealName, FailedDeal


class ProfileRow(TypedDict):
    date: str
    time: float
    epe: float  # this and `ene` are in today's money
    epe_std_error: float
    ene: float
    ene_std_error: float
    ee: float  # these are in the date's money
    ee_std_error: float
    effective_ee: float
    effective_ee_std_error: float
    pfe: float
    pfe_std_error: float


class ExposureFigures(TypedDict):
    value: float  # today, before any collateral
    value_std_error: float
    cva: float | None  # None without the counterparty's credit
    cva_std_error: float | None
    dva: float | None  # None without our own
    dva_std_error: float | None
    eepe: float | None  # None if the dates end within the first year, and the deals do not
    eepe_std_error: float | None
    peak_pfe: float
    peak_pfe_std_error: float
    peak_pfe_date: str
    profile: list[ProfileRow]


class DealExposure(DealName, ExposureFigures):
    """A deal as if it stood alone, with no collateral."""

    status: Literal["ok"]
    warnings: list[str]
    messages: list[MessageRow]


class CollateralTerms(TypedDict):
    threshold: float  # the counterparty's
    minimum_transfer: float
    margin_period: str
    own_threshold: float
    balance: float
    independent_amount: float


class SetName(TypedDict):
    id: str
    counterparty: str | None
    collateral: CollateralTerms | None
    warnings: list[str]
    messages: list[MessageRow]
    deals: list[DealExposure | FailedDeal]


class SetExposure(SetName, ExposureFigures):
    status: Literal["ok"]
    currency: str | None
    pfe_measure: str  # that the quantile is taken in
    run: int  # its place in `runs`


class FailedSet(SetName):
    """A failed set has no figures of its own, but those of its deals that could be valued have theirs."""

    status: Literal["error"]
    error: str


class ExposureResult(MadeBy, BookRecord):
    command: Literal["exposure"]
    netting_sets: list[SetExposure | FailedSet]
    quantile: float
