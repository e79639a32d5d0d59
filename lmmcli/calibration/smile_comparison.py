"""Market against model across strikes, whatever the model was fitted to."""

from dataclasses import replace
from itertools import compress

from lmmcli.calibration import screening, targets
from lmmcli.calibration.comparison import QuoteFit, compare, compare_caps
from lmmcli.calibration.smile_quotes import fitted_swaptions
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.calibration.targets import QuotedOptions
from lmmcli.market.market import Market
from lmmcli.market.quote_names import QuoteName
from lmmcli.model.parameters import LmmParameters


def smile_options(market: Market, spec: CalibrationSpec, model: LmmParameters) -> QuotedOptions | None:
    """The swaptions away from the money that end within the grid."""
    quotes = market.quotes.swaptions
    if quotes is None:
        return None
    return targets.swaptions(market, model.convention(market.grid), spec.approximation, ~quotes.at_the_money)


def compare_caps_and_smiles(market: Market, spec: CalibrationSpec, model: LmmParameters) -> list[QuoteFit]:
    """What no fit of the smile takes has no weight, so that it counts in no summary and in no warning."""
    quotes = []
    if market.quotes.caps is not None and (caplets := targets.caplets(market, model.convention(market.grid))):
        quotes += compare_caps(market, market.quotes.caps, caplets, model)
    if (smile := smile_options(market, spec, model)) is not None:
        quotes += compare(smile, model, dict.fromkeys(smile.names, "smile"))
    live = _fitted_names(market, spec, model)
    return [quote if quote.role != "smile" or quote.name in live else replace(quote, weight=0.0) for quote in quotes]


def _fitted_names(market: Market, spec: CalibrationSpec, model: LmmParameters) -> set[QuoteName]:
    """Far strikes, unsound smiles and the expiries that the grid cannot meet are left out."""
    names: set[QuoteName] = set()
    if (caps := market.quotes.caps) is not None:
        names.update(compress(caps.names, screening.caps(market).live))
    if (swaptions := market.quotes.swaptions) is not None:
        at_the_money = targets.swaptions(market, model.convention(market.grid), spec.approximation)
        names.update(compress(swaptions.names, fitted_swaptions(market, at_the_money)))
    return names
