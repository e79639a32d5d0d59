"""A market's changes to the holidays of calendars."""

from typing import Annotated

from lmmcli.errors import Invalid, at_key
from lmmcli.files.schemas import fields as f
from lmmcli.market import quantlib
from lmmcli.market.conventions import Amendment, Amendments
from lmmcli.market.holiday_rules import LAST_YEAR


class HolidaysBlock(f.Schema):
    add: f.OneOrList[f.Day] | None = None
    """Days on which it is closed."""
    remove: f.OneOrList[f.Day] | None = None
    """Days on which it is open, which may be at a weekend."""
    complete_through: Annotated[f.Whole, f.within(1903, LAST_YEAR)] | None = None
    """The last year whose holidays it then has in full. A deal that runs later warns."""

    def build(self, name: str) -> Amendment:
        if "+" in name or quantlib.centre(name) == quantlib.centre("none"):
            raise Invalid("name one calendar here, such as USNY; `weekends` is one to which any holidays can be added")
        added = self._days("add")
        removed = self._days("remove")
        if added & removed:
            raise Invalid(f"{quantlib.to_date(min(added & removed))} is added too; keep one", "remove")
        return Amendment(quantlib.centre(name), added, removed, self.complete_through)

    def _days(self, key: str) -> frozenset[float]:
        given = getattr(self, key) or []
        days = frozenset(map(quantlib.serial, given if isinstance(given, list) else [given]))
        with at_key(key):
            for day in days:
                quantlib.ql_date(day)  # refuses a date beyond the calendars' range
        return days


def amendments(blocks: dict[str, HolidaysBlock], others: Amendments) -> Amendments:
    """These blocks' changes, with those that another market has made."""
    by_centre = {amendment.centre: amendment for amendment in others}
    for name, block in blocks.items():
        with at_key(name):
            amendment = block.build(name)
            if by_centre.setdefault(amendment.centre, amendment) != amendment:
                raise Invalid("this calendar is changed twice, under two names or in two markets; change it once")
    return frozenset(by_centre.values())
