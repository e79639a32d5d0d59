"""What was chosen for a model that leaves out its shift or its correlation, in words for the user."""

from dataclasses import replace

from lmmcli.calibration import defaults
from lmmcli.calibration.diagnostics.smile_misses import missed_smile_note
from lmmcli.calibration.fitting.methods import fits_correlation_quotes, fits_volatility
from lmmcli.calibration.fitting.shift_fit import fits_shift
from lmmcli.calibration.spec import CalibrationSpec, PartlyGivenForm
from lmmcli.errors import Message
from lmmcli.market.market import Market
from lmmcli.model.correlation import Exponential
from lmmcli.model.local_volatility import Cev
from lmmcli.model.parameters import LmmParameters


def default_notes(market: Market, spec: CalibrationSpec, model: LmmParameters) -> list[str]:
    """A note for each default that this model has."""
    notes = _shift_notes(market, spec, model)
    if _may_have_default_correlation(market, spec) and model.correlation == defaults.CORRELATION:
        notes.append(
            "the quotes do not determine the correlation, so it is exponential with a beta of "
            f"{defaults.CORRELATION.beta:g}; give model.correlation, `swap_rate_correlations` "
            "or spread options for another"
        )
    if note := missed_smile_note(market, spec, model):
        notes.append(note)
    return notes


def _shift_notes(market: Market, spec: CalibrationSpec, model: LmmParameters) -> list[str]:
    if not _has_default_shift(market, spec) or not defaults.quotes_shift(market) or not fits_volatility(market, spec):
        return []
    shift = model.dynamics.shift[0]
    if not shift:
        given = "a CEV exponent is" if isinstance(spec.dynamics.local_volatility, Cev) else "given vols are"
        return [
            f"{given} taken as of the unshifted rate, so rates stay above 0%, unlike those of the quotes; "
            "give model.shift to change that"
        ]
    if defaults.has_normal_quotes(market):
        return [
            f"the quotes are normal vols, so the model is near normal, with a shift of {100 * shift:g}%; "
            "give model.shift for another skew"
        ]
    return [f"the model has the quotes' own shift of {100 * shift:g}%; give model.shift for another skew"]


def _has_default_shift(market: Market, spec: CalibrationSpec) -> bool:
    return spec.shift is None and not spec.dynamics.has_normal_vols and not fits_shift(market, spec)


def _has_other_shift(market: Market, spec: CalibrationSpec, stored: LmmParameters) -> bool:
    return _has_default_shift(market, spec) and stored.dynamics.shift != (defaults.default_shift(market, spec),)


def _may_have_default_correlation(market: Market, spec: CalibrationSpec) -> bool:
    return not spec.names_correlation and not fits_correlation_quotes(market, spec)


def _has_other_correlation(market: Market, spec: CalibrationSpec, stored: LmmParameters) -> bool:
    has_default = _may_have_default_correlation(market, spec) and defaults.leaves_correlation_open(spec)
    return has_default and stored.correlation not in (None, defaults.CORRELATION)


def spec_of_stored(market: Market, spec: CalibrationSpec, stored: LmmParameters) -> CalibrationSpec:
    """The spec under which Greeks and scenarios refit a stored model: it keeps its own shift and correlation."""
    if _has_other_shift(market, spec, stored):
        spec = replace(spec, shift=stored.dynamics.shift)
    if _has_other_correlation(market, spec, stored):
        spec = replace(spec, correlation=PartlyGivenForm.of(stored.correlation), names_correlation=True)
    return spec


def stored_warnings(market: Market, spec: CalibrationSpec, stored: LmmParameters) -> list[Message]:
    """Warnings of a stored shift or correlation that the market neither gives nor would get by default."""
    warnings = []
    if _has_other_shift(market, spec, stored):
        shift = stored.dynamics.shift[0]
        kind = f"has a shift of {100 * shift:g}%" if shift else "is lognormal (a floor at 0% is worth nothing)"
        warnings.append(
            f"the stored model {kind}, though the market's quotes call for a shift of "
            f"{100 * defaults.default_shift(market, spec):g}%; run `lmm calibrate` again, with `shift: {shift:g}` "
            "under `model` if that is what you want"
        )
    if _has_other_correlation(market, spec, stored) and isinstance(stored.correlation, Exponential):
        warnings.append(
            f"the stored correlation (beta {stored.correlation.beta:.3g}) was fitted to swaptions, which do not "
            "determine it under a piecewise volatility; run `lmm calibrate` again"
        )
    return [Message("stored-model-outdated", warning) for warning in warnings]
