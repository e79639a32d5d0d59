"""The days on which an index is published, and how far a calendar can be trusted."""

from functools import cache

from lmmcli.market import quantlib
from lmmcli.market.conventions import Amendments, Conventions, same_index
from lmmcli.market.holiday_rules import COMPLETE_THROUGH, LAST_YEAR, NO_YEAR

_REMEDY = "so its dates may be a few days out; list the holidays in the market's `holidays`, with `complete_through`"


def publication_days(index: Conventions, calendar: str) -> str:
    """The calendar on which an index fixes, where a file names this one.

    SOFR is not published on Good Friday, though New York's banks always open then, and its bond market sometimes does.
    The bond market's calendar serves only such repo rates, whatever their name.
    """
    return _overnight_days(index.name or "", calendar) if index.rate == "overnight" else calendar


@cache
def _overnight_days(index_name: str, calendar: str) -> str:
    centres = set(map(quantlib.centre, calendar.split("+")))
    if quantlib.centre("SOFR") in centres:
        return calendar
    is_sofr = same_index(index_name, "SOFR") and quantlib.centre("USNY") in centres
    return f"{calendar}+SOFR" if is_sofr or quantlib.centre("USGS") in centres else calendar


def doubt_over_holidays(name: str, amendments: Amendments, last_day: float) -> str | None:
    """Why one calendar may not have all its holidays up to a day."""
    centre = quantlib.centre(name)
    known_through = COMPLETE_THROUGH.get(centre.partition("-")[0], LAST_YEAR)
    for amendment in amendments:
        if amendment.centre == centre and amendment.complete_through:
            known_through = amendment.complete_through
    if known_through == NO_YEAR:
        return f"the calendar {name} differs from the published holidays, {_REMEDY}"
    if quantlib.to_date(last_day).year > known_through:
        return f"the deal runs past {known_through}, the last year whose holidays {name} has in full, {_REMEDY}"
    return None
