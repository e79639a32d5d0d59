"""What `simulate` returns."""

from typing import Literal, TypedDict

from lmmcli.results.audit import InputFile, MadeBy, MarketRecord, MessageRow, PathSettings


class MartingaleRow(TypedDict):
    """The discount factor to one grid date: the curve's, and the mean of the paths'."""

    date: str
    time: float
    curve: float
    simulated: float
    std_error: float


class PathCharts(TypedDict):
    times: list[float]
    quantiles: list[float]
    fans: dict[str, list[list[float]]]  # by series, [quantile, time]


class SimulateExtras(TypedDict, total=False):
    charts: PathCharts  # for the HTML report alone


class SimulateResult(MadeBy, MarketRecord, SimulateExtras):
    command: Literal["simulate"]
    inputs: list[InputFile]
    archive: str | None  # None where nothing was written
    bytes: int
    times: int  # how many the archive holds
    simulation: PathSettings
    martingale: list[MartingaleRow]
    warnings: list[str]
    messages: list[MessageRow]
