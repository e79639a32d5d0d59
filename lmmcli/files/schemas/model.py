"""The `model` and `calibration` blocks, and the calibration's spec that they make."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from lmmcli import limits
from lmmcli.arrays import Floats
from lmmcli.calibration.approximations.swap_rates import Approximation
from lmmcli.calibration.defaults import NEAR_NORMAL_SHIFT, default_shift, rate_option_quotes
from lmmcli.calibration.quotes.screening import has_smile
from lmmcli.calibration.spec import CalibrationMethod, CalibrationSpec, PartlyGivenForm, Penalties
from lmmcli.errors import Invalid, at_key
from lmmcli.files.schemas.model_forms import (
    AbcdShape,
    AnyCorrelation,
    AnyLocalVolatility,
    AnyVolatility,
    HistoricalCorrelation,
    History,
    LoadingsVol,
    MatrixCorrelation,
    PiecewiseVol,
    SkewByStart,
    StochasticVolatilityBlock,
    frozen,
)
from lmmcli.market.dates.clock import pillar_times
from lmmcli.market.dates.schedule import GRACE, Dates
from lmmcli.market.market import Market
from lmmcli.model import correlation, local_volatility, volatility
from lmmcli.model.factors import Reduction
from lmmcli.model.history import ObservedCorrelation, repaired
from lmmcli.model.parameters import StubRule
from lmmcli.model.smile import Skew
from lmmcli.parsing import fields as f


def _factors(text: str, context: Any) -> int | None:
    count = None if f.word(text) == "full" else f.whole(text, context)
    if count is not None and not 1 <= count <= limits.RATES:
        raise Invalid(f"{count} is no number of factors; give 1 or more, or `full`")
    return count


class ModelBlock(f.Schema):
    """A parameter that is given is fixed, and one that is left out is fitted."""

    volatility: AnyVolatility | None = None
    correlation: AnyCorrelation | None = None
    factors: Annotated[int | None, f.Parsed(_factors, gaps=True)] = None
    """A number, or `full` (the default)."""
    factor_reduction: Annotated[Reduction, f.Words] = "spectral"
    shift: f.OneOrList[f.OwnRate] | None = None
    skew: SkewByStart | None = None
    """In place of `shift`: beta, where a rate's normal vol is multiplied by 1 + beta (rate - today's forward)."""
    stochastic_volatility: StochasticVolatilityBlock | None = None
    """With `{}`, it and the skew are fitted to the smile."""
    local_volatility: AnyLocalVolatility | None = None
    stub: Annotated[StubRule, f.Words] = "stochastic"
    """Whether a term rate goes on moving bonds inside its period once it has fixed."""
    mixing: f.Some[f.Some[f.Number]] | None = None
    """The matrix that `coterminal_matrix` finds."""


class WeightsBlock(f.Schema):
    """The weights of the global fit: Jäckel's four, and that of a quote's squared miss."""

    reference: f.Positive = Penalties.reference
    homogeneity: f.NotNegative = Penalties.homogeneity
    time: f.NotNegative = Penalties.time
    neighbours: f.NotNegative = Penalties.neighbours
    quotes: f.Positive = Penalties.quotes
    between: f.NotNegative = Penalties.between
    """That of a squared miss of the interpolated vol, between the swaption quotes."""


class CalibrationBlock(f.Schema):
    method: Annotated[CalibrationMethod, f.Words] | None = None
    approximation: Annotated[Approximation, f.Words] = "second_order"
    tolerance: Annotated[f.OwnRate, f.within(0, f.INFINITY)] | None = None
    """The most by which an at-the-money quote may be missed, as a vol of its type."""
    instruments: Annotated[Literal["coterminals", "all", "deal"], f.Words] | None = None
    """The swaptions to match. With `deal`, each deal gets a fit to its own co-terminals at its own strike."""
    end: f.Time | None = None
    """Where the co-terminals end; by default, with the grid."""
    weights: WeightsBlock | None = None
    correct_bias: f.Flag | None = None
    """Move the swaption targets by the formula's error against simulation: by default, where it is in doubt."""


def build_spec(model: ModelBlock, calibration: CalibrationBlock, market: Market) -> CalibrationSpec:
    with at_key("model"):
        volatility_form = _volatility_form(model, market, calibration.method)
    with at_key("calibration", "end"):
        end = _coterminals_end(calibration, market)
    reference = model.volatility.reference if isinstance(model.volatility, PiecewiseVol) else None
    scales = model.volatility.scales if model.volatility else None
    lognormal = PartlyGivenForm(local_volatility.Lognormal, {})
    spec = CalibrationSpec(
        volatility=volatility_form,
        reference=(reference or AbcdShape()).form(),
        correlation=None,
        local_volatility=model.local_volatility.form() if model.local_volatility else lognormal,
        names_correlation=model.correlation is not None,
        scales=None if scales is None else f.numbers(scales),
        mixing=frozen(model.mixing),
        factors=model.factors,
        reduction=model.factor_reduction,
        shift=None if model.shift is None else f.numbers(model.shift),
        stub=model.stub,
        method=calibration.method,
        approximation=calibration.approximation,
        tolerance=calibration.tolerance,
        penalties=Penalties(**dict(calibration.weights or ())),
        instruments=calibration.instruments,
        end=end,
        correct_bias=calibration.correct_bias,
    )
    with at_key("model"):
        spec = _with_smile(spec, model, market)
    shift = _shift_of_history(market, spec)
    notes: list[str] = []
    with at_key("model", "correlation"):
        correlation_form, history = _correlation_form(model, market.dates, shift, notes)
    return replace(spec, correlation=correlation_form, history=history, notes=tuple(notes))


def _with_smile(spec: CalibrationSpec, model: ModelBlock, market: Market) -> CalibrationSpec:
    """A stochastic variance brings a fitted skew with it, unless a shift is given or no quotes could fit one."""
    variance = model.stochastic_volatility
    if model.skew is None and variance is None:
        return spec
    if model.skew is not None and model.shift is not None:
        raise Invalid("`skew` takes the place of `shift`; keep one of the two", "skew", code="not-supported")
    if model.local_volatility is not None:
        raise Invalid(
            "this cannot go with `skew` or `stochastic_volatility`; keep one kind of smile",
            "local_volatility",
            code="not-supported",
        )
    skew = None
    if isinstance(model.skew, float):
        skew = Skew((0.0,), (model.skew,))
    elif model.skew:
        with at_key("skew"):
            skew = Skew(tuple(pillar_times(market.clock, model.skew).tolist()), tuple(model.skew.values()))
    is_left_out = model.skew is None and model.shift is None and spec.method != "none" and has_smile(market)
    return replace(
        spec,
        skew=skew,
        fits_skew=model.skew == {} or is_left_out,
        stochastic_volatility=variance.form() if variance else None,
    )


def _shift_of_history(market: Market, spec: CalibrationSpec) -> float:
    """The model's shift, as far as it is known before any fit. With a skew, a history's changes are near normal."""
    if spec.dynamics.has_normal_vols:
        return NEAR_NORMAL_SHIFT
    return spec.shift[0] if spec.shift else default_shift(market, spec)


def _coterminals_end(calibration: CalibrationBlock, market: Market) -> float | None:
    if calibration.end is None:
        return None
    clock = market.clock
    end = clock.time(clock.adjust(clock.point(calibration.end)))
    if not 0 < end <= market.grid.times[-1] + GRACE:
        raise Invalid(
            "the co-terminals must end after today and within the grid; move this, or grid.end", code="beyond-market"
        )
    return end


def _volatility_form(model: ModelBlock, market: Market, method: CalibrationMethod | None) -> PartlyGivenForm:
    if model.volatility is not None:
        given: PartlyGivenForm = model.volatility.form()
        return given
    if not rate_option_quotes(market):
        raise Invalid(
            "with no quotes to fit, give this, such as {type: constant, value: 20%}", "volatility", code="missing-key"
        )
    if method == "global" or (method is None and market.quotes.swaptions is not None):
        return PartlyGivenForm(volatility.Piecewise, {"values": None})
    return AbcdShape().form()


def _correlation_form(
    model: ModelBlock, dates: Dates, shift: float, notes: list[str]
) -> tuple[PartlyGivenForm | None, ObservedCorrelation | None]:
    """The form, and any history that it is to be fitted to."""
    block = model.correlation
    resets = dates.grid.times[dates.grid.first_random : -1]

    def observed(history: History) -> ObservedCorrelation:
        return history.build(dates).correlation(shift if history.shift is None else history.shift, notes)

    if isinstance(model.volatility, LoadingsVol):
        if block is not None or model.factors not in (None, len(model.volatility.by_periods_to_reset)):
            raise Invalid("explicit loadings fix the correlation and the number of factors; leave those out")
        return None, None
    if block is None:
        is_needed = model.factors != 1 and len(resets) > 1
        return PartlyGivenForm(correlation.Exponential, {"beta": None}) if is_needed else None, None
    if isinstance(block, MatrixCorrelation):
        matrix = correlation.CorrelationMatrix(frozen(block.values)).matrix(resets)
        return _matrix_form(repaired(matrix, notes) if block.repair else matrix), None
    if isinstance(block, HistoricalCorrelation):
        return _matrix_form(observed(block).on_grid(resets, notes)), None
    if block.history is None:
        return block.form(), None
    with at_key("history"):
        return block.form(), observed(block.history).among(resets, notes)


def _matrix_form(matrix: Floats) -> PartlyGivenForm:
    return PartlyGivenForm(correlation.CorrelationMatrix, {"values": frozen(matrix.tolist())})
