"""Market against model, for each quote."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Literal

import numpy as np

from lmmcli.calibration.approximations.smile import model_prices
from lmmcli.calibration.quotes import screening, spreads, targets
from lmmcli.calibration.quotes.caps import QuotedCaps
from lmmcli.calibration.quotes.smiles import fitted_swaptions
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import CapQuotes, CurrencySide, QuoteKind, QuoteName
from lmmcli.model.parameters import LmmParameters

Role = Literal["exact", "fitted", "compared", "smile"]
"""What a calibration did with a quote. All that lie away from the money are `smile`."""


@dataclass(frozen=True)
class QuoteFit:
    """Market against model, in the quote's convention. Times are in years."""

    name: QuoteName
    type: str
    role: Role
    expiry: float
    tenor: float
    strike: float
    weight: float
    market_vol: float
    model_vol: float | None
    simulated_vol: float | None = None
    simulated_std_error: float | None = None
    offset: float = 0.0  # the strike less the forward

    @property
    def label(self) -> str:
        return self.name.label

    @property
    def kind(self) -> QuoteKind:
        return self.name.kind

    def on_side(self, side: CurrencySide) -> "QuoteFit":
        return replace(self, name=replace(self.name, side=side))

    def row(self) -> dict[str, Any]:
        """The quote as results and parameter files show it."""
        figures = {key: value for key, value in vars(self).items() if key not in ("name", "offset")}
        return {"label": self.label, "kind": self.kind, **figures, "error": self.error}

    @property
    def error(self) -> float | None:
        return None if self.model_vol is None else self.model_vol - self.market_vol

    def show(self, vol: float) -> str:
        return f"{vol * 1e4:.2f} bp" if self.type == "normal" else f"{vol:.2%}"


def finite_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def compare(options: QuotedOptions, model: LmmParameters, roles: Mapping[QuoteName, Role]) -> list[QuoteFit]:
    """Market against model for each option. One that has no role is only compared."""
    model_vols = options.model_vols(model)
    return [
        QuoteFit(
            name=name,
            type=options.convention.type,
            role=roles.get(name, "compared"),
            expiry=float(options.starts[q]),
            tenor=float(options.ends[q] - options.starts[q]),
            strike=float(options.strikes[q]),
            weight=float(options.weights[q]),
            market_vol=float(options.vols[q]),
            model_vol=finite_or_none(model_vols[q]),
            offset=float(options.strikes[q] - options.elasticities.forwards[q]),
        )
        for q, name in enumerate(options.names)
    ]


def corrected(quotes: list[QuoteFit], corrections: Mapping[str, float]) -> list[QuoteFit]:
    """The quotes with each swaption's bias, as simulation measured it, added to the formula's vol at every strike."""
    return [
        quote
        if quote.model_vol is None or (bias := corrections.get(replace(quote.name, strike="").label)) is None
        else replace(quote, model_vol=quote.model_vol + bias)
        for quote in quotes
    ]


def compare_caps(
    market: Market, quotes: CapQuotes, caplet_options: QuotedOptions, model: LmmParameters
) -> list[QuoteFit]:
    """The flat vol of each quoted cap, from the model's caplet prices."""
    caps = QuotedCaps.of(market, quotes)
    factor_loadings = model.factor_loadings(market.grid, market.curves)
    quote_of, caplet_of = np.nonzero(caps.annuities)
    prices = model_prices(
        caplet_options.elasticities, factor_loadings, caps.strikes[quote_of], caps.signs[quote_of], caplet_of
    )
    flat_vols = caps.flat_vols(np.bincount(quote_of, caps.annuities[quote_of, caplet_of] * prices).astype(float))
    return [
        QuoteFit(
            name=quotes.names[q],
            type=quotes.convention.type,
            role="compared" if quotes.strikes is None else "smile",
            expiry=float(quotes.times[q]),
            tenor=float(quotes.times[q]),
            strike=float(caps.strikes[row]),
            weight=float(quotes.weights[q]),
            market_vol=float(quotes.vols[q]),
            model_vol=finite_or_none(flat_vols[row]),
            offset=float(caps.strikes[row] - caps.par_rates[row]),
        )
        for row, q in enumerate(caps.rows.tolist())
    ]


def first_five(texts: list[str]) -> str:
    """The first five texts, and how many more there are."""
    named = ", ".join(texts[:5])
    return f"{named} and {len(texts) - 5} more" if len(texts) > 5 else named


def smile_options(market: Market, spec: CalibrationSpec, model: LmmParameters) -> QuotedOptions | None:
    """The swaptions away from the money that end within the grid."""
    quotes = market.quotes.swaptions
    if quotes is None:
        return None
    return targets.swaptions(market, model.convention(market.grid), spec.approximation, ~quotes.at_the_money)


def compare_caps_and_smiles(market: Market, spec: CalibrationSpec, model: LmmParameters) -> list[QuoteFit]:
    """Market against model across strikes. A quote that no fit of the smile takes has no weight, so counts nowhere."""
    quotes = []
    if market.quotes.caps is not None and (caplets := targets.caplets(market, model.convention(market.grid))):
        quotes += compare_caps(market, market.quotes.caps, caplets, model)
    if (smile := smile_options(market, spec, model)) is not None:
        quotes += compare(smile, model, dict.fromkeys(smile.names, "smile"))
    live = _fitted_names(market, spec, model)
    return [quote if quote.role != "smile" or quote.name in live else replace(quote, weight=0.0) for quote in quotes]


def _fitted_names(market: Market, spec: CalibrationSpec, model: LmmParameters) -> set[QuoteName]:
    """The quotes that a fit of the smile takes: not far strikes, unsound smiles, or expiries that are crowded."""
    names: set[QuoteName] = set()
    if (caps := market.quotes.caps) is not None:
        names.update(compress(caps.names, screening.caps(market).live))
    if (swaptions := market.quotes.swaptions) is not None:
        at_the_money = targets.swaptions(market, model.convention(market.grid), spec.approximation)
        names.update(compress(swaptions.names, fitted_swaptions(market, at_the_money)))
    return names


def compare_pairs(market: Market, spec: CalibrationSpec, model: LmmParameters, role: Role) -> list[QuoteFit]:
    """Market against model for the quotes on pairs of swap rates."""
    factor_loadings = model.factor_loadings(market.grid, market.curves)
    rows = []
    for quotes in spreads.pair_quotes(market, factor_loadings.convention, spec.approximation):
        forward_spreads = quotes.elasticities.long.forwards - quotes.elasticities.short.forwards
        for q, model_value in enumerate(quotes.model_values(factor_loadings).tolist()):
            rows.append(
                QuoteFit(
                    name=quotes.names[q],
                    type="normal" if quotes.is_spread else "correlation",
                    role=role,
                    expiry=float(quotes.times[q]),
                    tenor=float(quotes.tenors[q]),
                    strike=float(forward_spreads[q]),
                    weight=1.0,
                    market_vol=float(quotes.values[q]),
                    model_vol=model_value,
                )
            )
    return rows
