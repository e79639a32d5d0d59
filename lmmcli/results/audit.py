"""What each result records, so that its run can be repeated."""

from typing import Literal, NotRequired, TypedDict

from lmmcli.codes import Code

OUTPUT_FORMAT = 1


class MadeBy(TypedDict):
    format: int  # of the JSON
    version: str  # of lmm


class MessageRow(TypedDict):
    """A warning or an error, with the code by which a program knows it."""

    level: Literal["warning", "error"]
    code: Code
    text: str


class InputFile(TypedDict):
    file: str
    sha256: str


class MarketRecord(TypedDict):
    market: str  # the market or parameter file
    valuation_date: str | None  # None for a market in plain years
    fingerprint: str  # of the market's values, whatever their layout
    set: NotRequired[dict[str, str]]  # the keys that were replaced for this run


class PathSettings(TypedDict):
    """The keys of a `simulation` block that fix the paths."""

    paths: int
    seed: int
    measure: str
    scheme: str
    theta: float
    substeps: int | None
    generator: str
    precision: str


class DeviceRecord(TypedDict):
    device: Literal["cpu", "gpu"]  # where its deals were trained, priced and bounded
    card: NotRequired[str]  # these two are there if a GPU was asked for: its name, with CuPy's version ...
    not_on_gpu: NotRequired[str | None]  # ... and what the run had that it lacks


class RunRecord(MarketRecord, PathSettings, DeviceRecord):
    """What one batch of deals was priced with."""

    model_fingerprint: str
    training_paths: int
    exercise_rule: str
    controls: bool
    target_error: float | None
    max_paths: int
    outer_paths: int
    inner_paths: int
    archive: str | None
    libraries: str  # the versions of Python and of the numerical libraries


class BookRecord(TypedDict):
    """What `price` and `exposure` both record of their runs."""

    runs: list[RunRecord]
    inputs: list[InputFile]
    notes: list[str]
    warnings: list[str]  # of markets and whole files; each deal has its own
    messages: list[MessageRow]
