"""The exchange rate's volatility and shift, fitted to FX options by the formula in `approximations/fx.py`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations.fx import FxExpiry, FxFormula
from lmmcli.calibration.fitting import free_parameters
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.quotes.comparison import QuoteFit, Role, finite_or_none
from lmmcli.errors import CalibrationError, Invalid, Message
from lmmcli.market.fx import FxMarket, FxQuotes
from lmmcli.model.fx import CrossCorrelations, FxParameters
from lmmcli.model.volatility import Numbers

NOTABLE_SINKING = 0.02
"""The chance of a negative exchange rate at which the held quanto drift moves an option by about 0.5%."""


@dataclass(frozen=True)
class FxSpec:
    """What a file gives of the exchange rate's model. Vols and a shift that are None are fitted."""

    correlations: CrossCorrelations
    until: Numbers = ()
    vols: Numbers | None = None
    shift: float | None = None
    corrections: Mapping[str, float] = field(default_factory=dict)  # simulated less formula vol, by quote's label

    def blank(self) -> FxParameters:
        return FxParameters(self.until, self.vols or (0.0,), self.shift or 0.0, self.correlations)


def fit_fx(market: FxMarket, spec: FxSpec, formula: FxFormula, solver: Solver) -> tuple[FxParameters, list[Message]]:
    """The exchange rate's parameters, and any warnings. Each vol meets a quote at the money, and the shift the rest."""
    quotes = market.quotes
    if quotes is None or spec.vols is not None:
        return spec.blank(), []
    blank = replace(spec.blank(), until=tuple(quotes.times[quotes.at_the_money].tolist()))
    formula = replace(formula, joint=replace(formula.joint, fx=blank))
    expiries = {time: formula.at(time) for time in np.unique(quotes.times).tolist()}
    smile = np.flatnonzero(~quotes.at_the_money)
    quotes = replace(quotes, vols=quotes.vols - _biases(quotes, spec))

    def misses(shift: float) -> Floats:
        fx = _bootstrap(quotes, expiries, replace(blank, shift=shift))
        model_vols = np.zeros(len(quotes.times))
        for time in np.unique(quotes.times[smile]).tolist():
            chosen = smile[quotes.times[smile] == time]
            model_vols[chosen] = expiries[time].black_vols(fx, quotes.strikes[chosen])
        return np.asarray(np.nan_to_num(model_vols, nan=1.0) - quotes.vols)[smile]

    lowest = min(formula.forward(time) for time in formula.joint.times.tolist())  # forward plus shift stays positive
    shift = blank.shift
    warnings: list[Message] = []
    if spec.shift is None and len(smile):  # the skew is nearly linear in beta = forward / (forward + shift)
        beta = free_parameters.FreeParameters(["FX shift"], [(0.8, 0.02, 2.0)], lambda x: lowest * (1 / x[0] - 1))
        (shift,), warnings = free_parameters.fit(solver, "fx", [beta], misses, level=0.01)
    return _bootstrap(quotes, expiries, replace(blank, shift=shift)), warnings


def _biases(quotes: FxQuotes, spec: FxSpec) -> Floats:
    """Each quote's bias. That which simulation measured at the money stands for every strike of its expiry."""
    rows = zip(quotes.times.tolist(), quotes.labels, strict=True)
    by_expiry = {time: spec.corrections[label] for time, label in rows if label in spec.corrections}
    return np.array([by_expiry.get(time, 0.0) for time in quotes.times.tolist()])


def _bootstrap(quotes: FxQuotes, expiries: Mapping[float, FxExpiry], blank: FxParameters) -> FxParameters:
    """The parameters with the vol up to each at-the-money quote that matches it, given the earlier ones."""
    from scipy.optimize import brentq

    at_the_money = np.flatnonzero(quotes.at_the_money).tolist()
    vols = np.zeros(len(at_the_money))

    def miss(vol: float, place: int) -> float:
        vols[place] = vol
        quote = at_the_money[place]
        options = expiries[float(quotes.times[quote])]
        model_vol = options.black_vols(replace(blank, vols=tuple(vols.tolist())), np.array([options.forward]))[0]
        return float(np.nan_to_num(model_vol, nan=10.0) - quotes.vols[quote])

    for place, quote in enumerate(at_the_money):
        options = expiries[float(quotes.times[quote])]
        if (lowest := float(options.forwards.min())) + blank.shift <= 0:
            raise Invalid(
                f"before {quotes.labels[quote]} expires the forward falls to {lowest:.4g}, and forward plus shift must "
                f"stay positive; give more than {-lowest:.4g}",
                "fx",
                "shift",
            )
        scale = options.forward / (options.forward + blank.shift)
        trials = scale * quotes.vols[quote] * np.array([4.0, 2.0, 1.0, 0.5, 0.25, 0.1, 1e-3])
        low = next((trial for trial in trials if miss(trial, place) < 0), None)
        if low is None or low == trials[0]:
            raise CalibrationError(
                f"no FX volatility matches {quotes.labels[quote]} at {quotes.vols[quote]:.2%}: the rates and the "
                "earlier expiries already give it more, or far less. Check the quote, the correlations and the rates' "
                "vols"
            )
        vols[place] = brentq(miss, low, trials[trials > low].min(), args=(place,), xtol=1e-15)
    return replace(blank, vols=tuple(vols.tolist()))


def compare_fx(quotes: FxQuotes, spec: FxSpec, formula: FxFormula) -> tuple[list[QuoteFit], list[Message]]:
    """Market against model for each FX quote, and warnings of where the formula or the shift cannot be trusted."""
    role_at_the_money: Role = "exact" if spec.vols is None else "compared"
    rows = []
    doubtful = []
    biases = _biases(quotes, spec)
    for q, (name, time) in enumerate(zip(quotes.names, quotes.times.tolist(), strict=True)):
        forward = formula.forward(time)
        strike = forward if quotes.at_the_money[q] else float(quotes.strikes[q])
        vol, is_reliable_here = formula.vol(time, strike)
        if not is_reliable_here and name.label not in spec.corrections:
            doubtful.append(name.label)
        rows.append(
            QuoteFit(
                name=name,
                type="black",
                role=role_at_the_money if quotes.at_the_money[q] else "smile",
                expiry=time,
                tenor=0.0,
                strike=strike,
                weight=1.0,
                market_vol=float(quotes.vols[q]),
                model_vol=finite_or_none(vol + biases[q]),
                offset=strike - forward,
            )
        )
    warnings = []
    if doubtful:
        message = f"the FX formula may be over 10 bp of vol out at {', '.join(doubtful)}; see `calibrate --verify`"
        warnings.append(Message("formula-bias", message))
    last = int(quotes.times.argmax())
    if (chance := formula.at(float(quotes.times[last])).chance_of_sinking(formula.joint.fx)) > NOTABLE_SINKING:
        message = (
            f"at this shift the exchange rate is below zero on {chance:.0%} of paths at {quotes.labels[last]}, where "
            "the simulation drifts off the forward, so calls and puts cannot both be matched; give a smaller `shift`"
        )
        warnings.append(Message("negative-exchange-rate", message))
    return rows, warnings
