"""The quotes that a fit leaves out, and why: they end after the grid, are crowded, or are unsound."""

import textwrap

import numpy as np

from lmmcli.calibration.quotes import screening, targets
from lmmcli.calibration.quotes.comparison import QuoteFit, first_five
from lmmcli.calibration.quotes.crowding import crowded
from lmmcli.calibration.quotes.neighbours import CONTRADICTION
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.errors import Message
from lmmcli.market.dates.clock import SAME
from lmmcli.market.market import Market
from lmmcli.wording import counted

_FAULTS: dict[screening.Fault, str] = {
    "arbitrage": "for an arbitrage (a call spread, put spread or butterfly has a negative price)",
    "hollow": "for a vol near the money that is under a third of that at it",
    "filler": "as filler (of one shape with those that offer an arbitrage, and far steeper than others among them)",
    "odd": f"for lying outside the smiles on both sides, in expiry or in tenor, by over {CONTRADICTION:.0%} of the vol",
}
_WIDTH = 80 - len("warning: ")


def beyond_grid_notes(market: Market) -> list[str]:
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


def crowding_notes(swaptions: QuotedOptions | None, quotes: list[QuoteFit]) -> list[str]:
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
    named = first_five(expiries)
    return [
        f"vols are constant within a grid period, which can meet only one expiry, so the {len(unfitted)} "
        f"{worst.kind}s starting in {named} years are compared but not fitted, and {worst.label} is missed by "
        f"{worst.show(worst.error or 0.0)}; to fit them, put their dates in `grid`"
    ]


def unsound_smile_warnings(market: Market) -> list[Message]:
    """A warning for each kind of quote and of fault, which names every smile."""
    warnings = []
    for kind, screened in (("swaption", screening.swaptions(market)), ("cap", screening.caps(market))):
        for fault, reason in _FAULTS.items():
            smiles = [smile for smile in screened.unsound_smiles if smile.fault == fault and smile.ends_within_grid]
            if smiles:
                message = f"the fit and the Black prices leave out {counted(len(smiles), f'{kind} smile')}, {reason}"
                warnings.append(Message("unsound-smile", _naming(f"{message}; correct or remove", smiles)))
    return warnings


def unsound_smile_notes(market: Market) -> list[str]:
    """A note of the unsound smiles that end after the grid. No fit uses them, but a Black price might have."""
    smiles = [smile for smile in screening.swaptions(market).unsound_smiles if not smile.ends_within_grid]
    message = f"the Black prices leave out {counted(len(smiles), 'unsound swaption smile')} ending after the grid"
    return [_naming(message, smiles)] if smiles else []


def _naming(message: str, smiles: list[screening.UnsoundSmile]) -> str:
    """The message and the smiles' names, on lines that fit a terminal."""
    return textwrap.fill(
        f"{message}: {', '.join(smile.name.terms for smile in smiles)}", _WIDTH, subsequent_indent="  "
    )
