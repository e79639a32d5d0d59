"""Deal files, their `simulation` block, and scenario files."""

import re
from dataclasses import fields
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from lmmcli import limits
from lmmcli.errors import Invalid, at_key
from lmmcli.files.schemas.curves import FromFile
from lmmcli.files.schemas.model import CalibrationBlock, ModelBlock
from lmmcli.parsing import fields as f
from lmmcli.pricing.settings import RuleName, ValuationSettings
from lmmcli.risk.moves.scenarios import Scenario
from lmmcli.simulation.settings import Generator, Measure, Precision, Scheme, SimulationSettings
from lmmcli.trades.catalogue import AnyDeal

Paths = Annotated[f.Whole, f.within(2, limits.PATHS)]


class SimulationBlock(f.Schema):
    paths: Paths | None = None
    training_paths: Annotated[f.Whole, f.within(16, limits.TRAINING_PATHS)] | None = None
    seed: Annotated[f.Whole, f.within(0, 2**64 - 1)] | None = None
    measure: Annotated[Measure, f.Words] | None = None
    scheme: Annotated[Scheme, f.Words] | None = None
    theta: Annotated[f.Number, f.within(0, 1)] | None = None
    """The corrector's weight on the drift at the start of a step."""
    substeps: Annotated[f.Whole, f.within(1, 256)] | None = None
    """The steps in each grid period."""
    generator: Annotated[Generator, f.Words] | None = None
    precision: Annotated[Precision, f.Words] | None = None
    exercise_rule: Annotated[RuleName, f.Words] | None = None
    controls: f.Flag | None = None
    target_error: f.Positive | None = None
    """Add paths until each deal's standard error is below this."""
    max_paths: Paths | None = None
    outer_paths: Annotated[f.Whole, f.within(16, 2**20)] | None = None
    """The outer paths of the dual bound."""
    inner_paths: Annotated[f.Whole, f.within(1, 2**16)] | None = None

    @property
    def given(self) -> dict[str, Any]:
        return self.keys_given()


def settings_and_method(given: dict[str, Any]) -> tuple[SimulationSettings, ValuationSettings]:
    """The keys of a `simulation` block, split between those of the paths and those of the valuation."""
    path_keys = {field.name for field in fields(SimulationSettings)}
    simulation = SimulationSettings(**{key: value for key, value in given.items() if key in path_keys})
    valuation = ValuationSettings(**{key: value for key, value in given.items() if key not in path_keys})
    return simulation, valuation


class DealTable(FromFile):
    """A table with a deal in each row."""

    tags: f.Some[f.Text] | None = None
    """Columns that only describe a deal, besides the usual ones, and pass through to the output."""


class DealFileHead(f.Schema):
    """All of a deal file but its deals, which are checked one by one so that each fails alone."""

    market: f.Text | None = None
    """A market or parameter file, relative to this file."""
    date_order: f.DateOrder | None = None
    simulation: SimulationBlock | None = None
    model: ModelBlock | None = None
    """Each key replaces the market's, for a fit made for these deals."""
    calibration: CalibrationBlock | None = None
    deals: Annotated[
        Annotated[list[Any], Field(min_length=1), f.LIST] | Annotated[DealTable, f.MAPPING],
        f.shapes("a list of deals, or {file: ...}"),
    ]


class DealFile(DealFileHead):
    """Deals on one market."""

    deals: list[AnyDeal] | DealTable


Shift = f.Stepped[f.Move]


def _scale(scale: float) -> float:
    if scale < 0:
        raise Invalid("this multiplies each vol, so it cannot be negative; for a fall of a tenth, write 90%")
    return scale


NamedMarket = Annotated[
    Annotated[str, f.ONE] | Annotated[dict[str, Any], f.MAPPING], f.shapes("the path of a market file, or a market")
]

_BUCKET_MOVE = f.Quantity("a move", "bp", largest_bare=0.05)
_PLAIN_NUMBERS = re.compile(r"(^|: )(skew( \S+)?|vol_of_variance|mean_reversion)$")


def _bucket_moves(given: dict[str, str]) -> dict[str, float]:
    """A smile's parameters move by plain numbers. Any other bucket's move is a rate, and needs its unit if large."""
    moves = {}
    for label, text in given.items():
        with at_key("buckets", label):
            moves[label] = f.number(text, {}) if _PLAIN_NUMBERS.search(label.lower()) else _BUCKET_MOVE.parse(text, {})
    return moves


def _by_issuer(shifts: Any) -> Any:
    return shifts if shifts is None or isinstance(shifts, dict) else {"all": shifts}


class ScenarioBlock(f.Schema):
    name: f.Text
    curve: Shift = 0.0
    """Added to each input of the curves: one shift, or a twist given by maturity."""
    discount_curve: Shift | None = None
    index_curves: dict[f.Text, Shift] | None = None
    """Shifts by the name of an index. One that is not named moves as `curve` does."""
    credit_curves: Annotated[dict[f.Text, Shift] | None, BeforeValidator(_by_issuer)] = None
    """One shift of every issuer's spreads; or shifts by name, with `all` for the others."""
    foreign_curve: Shift = 0.0
    black_vol: f.OwnRate = 0.0
    """Added to Black quotes, or to the model's vols where nothing is fitted."""
    normal_vol: f.Move = 0.0
    vol_scale: Annotated[f.Share, AfterValidator(_scale)] = 1.0
    """Multiplies every vol: 110% is a rise of a tenth."""
    fx_spot: Annotated[f.OwnRate, f.within(-1, f.INFINITY, "(]")] = 0.0
    """A relative move."""
    fx_vol: f.OwnRate = 0.0
    skew: f.Number = 0.0
    """Added to each value of the model's `skew`."""
    vol_of_variance: f.Number = 0.0
    """Added to that of the model's `stochastic_volatility`."""
    mean_reversion: f.Number = 0.0
    """Added to that of the model's `stochastic_volatility`."""
    buckets: dict[f.Text, f.Text] | None = None
    """Moves by the labels that the Greeks have, such as {curve ois 5Y: +10bp}."""
    set: dict[f.Text, Any] | None = None
    """Keys of the market to replace, such as {model.correlation.beta: 0.1}."""
    before: NamedMarket | None = Field(None, alias="from")
    """With `to`: the change between these two markets is applied to today's."""
    to: NamedMarket | None = None


class ScenarioFile(f.Schema):
    """Named moves of the market, or its history."""

    date_order: f.DateOrder | None = None
    scenarios: f.Some[ScenarioBlock] | None = None
    history: (
        Annotated[
            Annotated[str, f.ONE] | Annotated[f.Some[NamedMarket], f.LIST], f.shapes("a folder, or a list of markets")
        ]
        | None
    ) = None
    """Dated markets. The change from each to the next is a scenario, and the book gets its value at risk."""
    quantile: Annotated[f.Share, f.within(0.5, 1, "[)")] = 0.99
    reprice: Annotated[Literal["tail", "all"], f.Words] = "tail"
    """`tail` estimates each day from the Greeks, and reprices the worst."""

    def build(self) -> list[Scenario]:
        """The named scenarios, without the markets that they name."""
        if self.history is None:
            if self.scenarios is None:
                raise Invalid("this key is missing; add it, or `history`", "scenarios", code="missing-key")
            for key in sorted({"quantile", "reprice"} & self.model_fields_set):
                raise Invalid("this is said of a `history`, and there is none; leave it out", key)
        scenarios: dict[str, Scenario] = {}
        for place, block in enumerate(self.scenarios or ()):
            if not block.name:
                raise Invalid("this is empty; give the scenario a name", "scenarios", place, "name")
            if block.name in scenarios:
                raise Invalid(f"another scenario is called {block.name}; rename one", "scenarios", place, "name")
            keys: dict[str, Any] = dict(block)
            keys |= {key: f.by_date(value) for key, value in block if key.endswith("curve")}
            for key in ("index_curves", "credit_curves"):
                keys[key] = {name: f.by_date(shift) for name, shift in (keys[key] or {}).items()}
            with at_key("scenarios", place):
                if (keys.pop("before") is None) != (keys.pop("to") is None):
                    raise Invalid("give both `from` and `to`, or neither", code="missing-key")
                keys |= {"buckets": _bucket_moves(block.buckets or {}), "set": block.set or {}}
            scenarios[block.name] = Scenario(**keys)
        return list(scenarios.values())
