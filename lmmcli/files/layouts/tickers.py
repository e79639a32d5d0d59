"""The tenors that the codes of terminals and central banks stand for."""

import re

CODES = ("ticker", "ric", "security", "symbol", "bloomberg_ticker", "bbg_ticker", "key", "series", "series_id")
"""The names of columns of codes."""

_BLOOMBERG_SWAP = re.compile(r"(?:usosfr|usso|ussw|eeswe|euswe|eusa|bpsws|jyso|sfsnt)(\d*)([a-kz]?)(?:[ _].*)?")
_REFINITIV_SWAP = re.compile(r"[a-z0-9]*?[a-z](\d+[wmy]|on|sw)(?:ois)?=\w*")
_ECB_YIELD = re.compile(r"(?:^|\.)(sr|py|if)_((?:\d+[ym])+)$")
_ECB_KINDS = {"sr": "zero rate, continuous, %", "py": "par rate, %", "if": "instantaneous forward"}
_FRED_YIELD = re.compile(r"dgs(\d+)(mo)?")
_TENOR = re.compile(r"(?<![a-z\d.])(\d+(?:\.\d+)?)[-_ ]?(y(?:ears?|rs?)?|m(?:onths?|os?)?|w(?:eeks?|ks?)?)(?![a-z\d])")


def terms_of_code(code: str) -> tuple[str, str] | None:
    """The tenor in a ticker or a series' name, and what else that says, in words.

    Bloomberg writes years, then A to K for 1 to 11 months, or Z for weeks: USOSFR1F is 18M.
    """
    code = code.strip().lower()
    if match := _REFINITIV_SWAP.fullmatch(code):
        return match[1].upper().replace("SW", "1W"), "par rate"
    if (match := _BLOOMBERG_SWAP.fullmatch(code)) and any(match.groups()):
        count, letter = match.groups()
        months = 12 * int(count or 0) + ord(letter or "a") - ord("a") + 1
        return f"{count or 1}W" if letter == "z" else f"{months}M" if letter else f"{count}Y", "par rate"
    if match := _ECB_YIELD.search(code):
        return match[2].upper(), _ECB_KINDS[match[1]]
    if match := _FRED_YIELD.fullmatch(code):
        return match[1] + ("M" if match[2] else "Y"), "par rate, %"
    for match in list(_TENOR.finditer(code))[-1:]:
        tenor = match[1] + match[2][0].upper()
        return "6W" if tenor == "1.5M" else tenor, code.replace(match[0], " ").strip("_ ")  # the Treasury's six weeks
    return None
