"""What `calibrate` returns. Vols are decimals a year: 0.2 is 20% Black, and 0.008 is 80 bp normal."""

from typing import Any, Literal, TypedDict

from lmmcli.results.audit import InputFile, MadeBy, MarketRecord, MessageRow, PathSettings


class QuoteTerms(TypedDict):
    """What a quote is for. The text is as the market file spells it, and the numbers put quotes in order."""

    kind: str  # caplet, cap, swaption, coterminal, spread, correlation or fx
    side: str  # domestic or foreign; empty where there is one currency
    expiry: str  # a caplet's start, a cap's maturity, or any other option's expiry
    tenor: str  # of a swap, or of a pair of swaps
    strike: str  # such as 3%, or a swaption's offset, such as +50bp; empty at the money
    expiry_years: float
    tenor_years: float  # of a swaption; otherwise zero
    strike_rate: float  # the strike or the offset, as a decimal; zero at the money


class QuoteRow(TypedDict):
    """One quote, market against model."""

    label: str
    kind: str  # caplet, cap, swaption, coterminal, fx and so on
    type: str  # of its vols
    role: str  # exact, fitted, compared or smile
    expiry: float  # in years
    tenor: float
    strike: float
    weight: float
    market_vol: float
    model_vol: float | None  # by the calibration's formula; None where its price has no implied vol
    simulated_vol: float | None  # with `verify`
    simulated_std_error: float | None
    error: float | None  # model less market
    terms: QuoteTerms


class ErrorSummary(TypedDict):
    """The errors of the quotes of one kind and type, at the money or away from it."""

    kind: str
    smile: bool
    type: str
    quotes: int
    rms_error: float | None
    max_error: float | None
    simulated_rms_error: float | None


class PillarRow(TypedDict):
    """One input of a curve. The rates that follow from it are continuously compounded."""

    label: str
    time: float
    input: float  # the rate that was given; for a discount factor, its zero rate
    discount_factor: float
    zero_rate: float
    forward: float  # from the pillar before


class CurveRows(TypedDict):
    side: str  # domestic or foreign, where there are two currencies
    name: str  # its key in the market
    pillars: list[PillarRow]


class ModelCharts(TypedDict):
    """One currency's curves and model."""

    grid: list[float]  # [point]
    forwards: dict[str, list[float]]  # by curve, [rate]
    zero_rates: dict[str, list[float]]  # by curve, at each point after today
    first_random: int  # the first rate that has not fixed
    vols: list[list[float]]  # [step, rate]
    is_shifted: bool  # whether those are the vols of rate plus shift, or the normal vols of a model with a skew
    levels: list[float]  # [rate] today's rate plus shift; one for normal vols
    correlation: list[list[float]]  # [random rate, random rate], over the first step


class CalibrateExtras(TypedDict, total=False):
    simulation: PathSettings  # with `verify`
    charts: dict[str, ModelCharts]  # by side, for the tables and the HTML report alone


class CalibrateResult(MadeBy, MarketRecord, CalibrateExtras):
    command: Literal["calibrate"]
    inputs: list[InputFile]
    parameter_file: str | None  # None where nothing was written
    method: str
    model: dict[str, Any]  # the fitted `model` block, with the keys of a market file's
    curves: list[CurveRows]
    summary: list[ErrorSummary]
    fit: list[QuoteRow]
    notes: list[str]
    warnings: list[str]
    messages: list[MessageRow]
    stored: dict[str, Any]  # all of its parameter file but `model`, so that the result can serve as a market
