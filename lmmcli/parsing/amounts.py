"""Amounts of money as people write them: 10MM, 250k, $10,000,000 or EUR 5 mio."""

import re
from decimal import Decimal

from lmmcli.errors import Invalid
from lmmcli.parsing.spelling import Spelling
from lmmcli.parsing.values import CURRENCY_CODES, CURRENCY_SIGNS, MULTIPLIERS, Typed, number_readings, parse_number

_CURRENCY = "|".join([*map(re.escape, CURRENCY_SIGNS), *sorted(CURRENCY_CODES)])
_AMOUNT = re.compile(
    rf"(?P<minus>-)?(?P<before>{_CURRENCY})?\s*(?(minus)|(?P<minus_after>-)?)(?P<number>[\d.,][\d.,'_\s]*?)"
    rf"\s*(?P<multiplier>{'|'.join(MULTIPLIERS)})?\.?\s*(?P<after>{_CURRENCY})?",
    re.IGNORECASE,
)
_LONGEST = 60


def plain_amount(text: str, spelling: Spelling | None = None) -> tuple[str, str]:
    """The amount as a plain number, and the currency that it names or "". Any other text comes back as it is."""
    match = len(text) <= _LONGEST and not number_readings(text)[0] and _AMOUNT.fullmatch(text.strip())
    if not match or not number_readings(match["number"])[0]:
        return text, ""
    currency = (match["before"] or match["after"] or "").upper()
    digits = match["number"] if isinstance(text, Typed) else _digits(match["number"], currency, spelling)
    power = MULTIPLIERS.get((match["multiplier"] or "").lower(), 0)
    sign = match["minus"] or match["minus_after"] or ""
    return f"{sign}{Decimal(digits).scaleb(power):f}", currency


def _digits(number: str, currency: str, spelling: Spelling | None) -> str:
    """Dollars and pounds are written with a decimal point, unless their table shows otherwise."""
    readings = number_readings(number)[0]
    if spelling and spelling.decimal:
        return spelling.canonical(number) or number
    if currency in ("$", "£", "USD", "GBP") and "point" in readings:
        return readings["point"]
    if len(set(readings.values())) > 1 and currency:
        raise Invalid(
            f"{number} can mean {readings['point']} or {readings['comma']}; write the one you mean",
            code="ambiguous-value",
        )
    if spelling:
        return spelling.canonical(number) or number
    return repr(parse_number(number))
