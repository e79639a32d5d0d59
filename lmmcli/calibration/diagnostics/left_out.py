"""What a user should know of a finished fit: what it left out, and where it looks strained."""

import numpy as np

from lmmcli.calibration.diagnostics.smile_misses import (
    fitted_smile_notes,
    smile_warnings,
    unsound_smile_notes,
    unsound_smile_warnings,
)
from lmmcli.calibration.fitting import between
from lmmcli.calibration.fitting.methods import fits_volatility
from lmmcli.calibration.fitting.shift_fit import fits_shift
from lmmcli.calibration.fitting.task import CalibrationTask, method_of
from lmmcli.calibration.quotes import targets
from lmmcli.calibration.quotes.comparison import QuoteFit, first_few
from lmmcli.calibration.quotes.crowding import crowded
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.market.clock import SAME
from lmmcli.market.market import Market
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Abcd

_NOTED_BETWEEN = 0.03  # a miss of an interpolated vol, as a share of it
_WARNED_BETWEEN = 0.10


def notes_and_warnings(
    task: CalibrationTask, spec: CalibrationSpec, model: LmmParameters, quotes: list[QuoteFit]
) -> tuple[list[str], list[str]]:
    """`spec` is the file's. The task's own has any fitted smile as given."""
    market = task.market
    notes = [*spec.notes, *_left_out(market), *unsound_smile_notes(market)]
    if fits_shift(market, spec):
        notes.append("the shift is fitted to the smile")
    notes += _crowded_out(task.swaption_options, quotes) + _crowded_out(task.deal_options, quotes)
    warnings = task.warnings + _far_scales(market, spec, model) + _negative_shape(market, model)
    notes += fitted_smile_notes(spec)
    warnings += unsound_smile_warnings(market) + smile_warnings(market, spec, model, quotes)
    if _fits_whole_matrix(market, spec):
        swaption, miss = between.worst_miss(task, model)
        message = (
            f"between the quotes, the fit misses the interpolated vol by up to {miss:+.1%} of it, at {swaption}; "
            "look for quotes near it that disagree, or give a higher correlation or calibration.weights.between"
        )
        if abs(miss) > _WARNED_BETWEEN:
            warnings.append(message)
        elif abs(miss) > _NOTED_BETWEEN:
            notes.append(message)
    return notes, warnings


def _left_out(market: Market) -> list[str]:
    quotes = market.quotes
    notes = []
    if quotes.swaptions is not None:
        inside = targets.within_grid(market, targets.swaption_ends(market, quotes.swaptions))
        if beyond := np.count_nonzero(quotes.swaptions.at_the_money & ~inside):
            notes.append(f"{beyond} swaption quotes end after the grid and are left out of the fit")
    if quotes.caps is not None:
        if beyond := np.count_nonzero(~targets.within_grid(market, quotes.caps.times)):
            notes.append(f"{beyond} cap quotes end after the grid; only their caplets within it are fitted")
        if quotes.caps.times.max() < quotes.caps.periods.end[-1] - SAME:
            notes.append("the grid runs past the last cap, so the last stripped caplet vol holds from there on")
    if (caplets := quotes.caplets) is not None:
        starts = caplets.periods.start
        if len(starts) != len(caplets.times) or np.abs(starts - caplets.times).max() > SAME:
            notes.append("caplet vols are interpolated linearly between their dates, and flat outside them")
    return notes


def _fits_whole_matrix(market: Market, spec: CalibrationSpec) -> bool:
    method = method_of(market, spec)
    instruments = spec.instruments or ("all" if method == "global" else "coterminals")
    return method in ("global", "coterminal_matrix") and instruments == "all" and fits_volatility(market, spec)


def _crowded_out(swaptions: QuotedOptions | None, quotes: list[QuoteFit]) -> list[str]:
    """Name the swaptions that a fit to the rest of their kind leaves out."""
    if swaptions is None:
        return []
    names = set(swaptions.names)
    crowded_names = set(crowded(swaptions))
    unfitted = [quote for quote in quotes if quote.name in names and quote.role == "compared" and quote.weight > 0]
    if not unfitted or any(quote.name not in crowded_names for quote in unfitted):
        return []
    worst = max(unfitted, key=lambda quote: abs(quote.error or 0.0))
    expiries = [f"{expiry:.2f}" for expiry in sorted({quote.expiry for quote in unfitted})]
    named = first_few(expiries)
    return [
        f"vols are constant within a grid period, which can meet only one expiry, so the {len(unfitted)} "
        f"{worst.kind}s starting in {named} years are compared but not fitted, and {worst.label} is missed by "
        f"{worst.show(worst.error or 0.0)}; to fit them, put their dates in `grid`"
    ]


def _negative_shape(market: Market, model: LmmParameters) -> list[str]:
    form = model.volatility
    if not isinstance(form, Abcd) or (lowest := form.lowest(float(market.grid.times[-2]))) > -1e-4:
        return []
    return [f"the abcd volatility falls to {lowest:.2%}, and the model takes its size there; check a, b and d"]


def _far_scales(market: Market, spec: CalibrationSpec, model: LmmParameters) -> list[str]:
    scales = np.array(model.scales if spec.scales is None and model.scales else [1.0])
    far = np.flatnonzero((scales < 2 / 3) | (scales > 1.5))
    if not len(far):
        return []
    worst = int(far[np.abs(scales[far] - 1).argmax()])
    return [
        f"scales far from 1 on {len(far)} of {len(scales)} rates, the furthest {scales[worst]:.2f} on the rate from "
        f"{market.dates.rate_label(worst + market.grid.first_random)}; the volatility's shape does not suit the "
        "quotes there"
    ]
