"""The one vocabulary in which a table speaks of itself: in a heading, a corner, a title, a cell or a number format.

Each known phrase states one facet of the table's meaning, as `bp` states its unit. The other words are left over.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from lmmcli.parsing.values import CURRENCY_CODES, CURRENCY_SIGNS

_TICKERS = {
    "USD": r"|(usosfr|usso|ussw)\w*",
    "EUR": r"|(eeswe|euswe|eusa)\w*",
    "GBP": r"|bpsws\w*",
    "JPY": r"|jyso\w*",
    "CHF": r"|sfsnt\w*",
}
_MONTHS = (1, 3, 6, 12)

VOCABULARY: dict[str, dict[str, str]] = {
    "index": {
        "an average or an index of SOFR": r"sofrai|sofr_?index|sofr\d+dayavg|\d+[-_]day_average(_sofr)?",
        "Term SOFR": r"term_sofr",
        "SOFR": r"sofr|sofrrate|usdsofr=|secured_overnight_financing_rate",
        "SONIA": r".*iudsoia|sonia|sonio/n",
        "ESTR": r".*eu000a2x2a25\.wt|[e€]str|ester|estron|euro_short_term_rate|ecbestrvolwgttrmdmnrt",
        "TONA": r"tonar?|mutkcalm",
        "SARON": r"saron|srfxon3",
        **{f"EURIBOR-{n}M": rf".*euribor{n}md_?\.hsta|euribor[-_]?{n}m|{n}m_euribor|eur0*{n}m" for n in _MONTHS},
        **{f"USD-LIBOR-{n}M": rf"usd_libor[-_]?{n}m|us0*{n}m|usd{n}mtd156n" for n in _MONTHS},
        "the federal funds rate": r"effr|dff|fed_?funds|fedl01",
        "another of the New York Fed's rates": r"obfr|tgcr|bgcr",
        "Bank Rate": r".*iudbedr",
        "EONIA": r"eonia",
    },
    "date_order": {"dmy": r"dd?[/._]mm?[/._]y+", "mdy": r"mm?[/._]dd?[/._]y+"},
    "": {"": r"y+[/._]?mm[/._]?dd|dd[/._]?mmm[/._]?y+|p\.?a\.?|per_annum|annuali[sz]ed"},  # these state nothing
    "day_count": {
        "ACT/360": r"a(ct|ctual)?[/_]?360",
        "ACT/365F": r"a(ct|ctual)?[/_]?365(_?(f|fixed))?",
        "ACT/ACT": r"act(ual)?[/_]act(ual)?",
        "30/360": r"30[iau]?/360",
        "30E/360": r"30e/360",
        "BUS/252": r"(bus|bd|du)/?252",
    },
    "period": {"a day": r"daily|per_day|(?<=/)d(ay)?"},
    "option": {
        "caplets": r"(caplet|floorlet|optionlet)s?|(forward|fwd|spot)(?=_vol)",
        "caps": r"(flat|cap|floor)(?=_vol)|^(cap|floor)s?$",
        "swaptions": r"swaption(?=_vol)",
    },
    "paid": {
        "expiry": r"(straddle_)?(forward|fwd|deferred)(?=(_straddle)?_premi)",
        "today": r"(straddle_)?(spot|upfront)(?=(_straddle)?_premi)",
    },
    "holds": {
        "instantaneous forwards": r"inst(antaneous)?(_nominal)?(_(forward|fwd)s?)?(?=_(rate|curve)|$)",
        "discount_factors": r"disc(ount)?_?factors?|discount(?!_rate)|dfs?",
        "zero_rates": r"zeros?|zerorate|zc|spot(?=_(rate|curve|yield))",
        "forwards": r"forwards?(?!_rate_agree)|fwd",
        "par_rates": r"par|(market|swap|ois)_rates?|market_quote",
        "vols": r"vols?|volatilit(y|ies)",
        "spreads": r"spreads?|skew",
        "prices": r"(?<!bid_)(?<!ask_)(?<!mid_)(?<!last_)(?<!closing_)prices?|(straddle_)?premi(ums?|a)",
    },
    "side": {"mid": r"mid", "bid": r"bid", "ask": r"ask|offer", "last": r"last|clos(e|ing)|settle"},
    "compounding": {
        "continuous": r"cont|continuous(ly)?|cc|nacc|exponential",
        "simple": r"simple|linear_rate",
        "semiannual": r"semi(_?annual(ly)?)?|half_?yearly|nacs|bond_equivalent|bey",
        "annual": r"annual(ly)?|ann|yearly|naca",
        "quarterly": r"quarterly|qtrly|nacq",
        "monthly": r"monthly|nacm",
    },
    "vol_type": {"black": r"black(_?76)?|log_?normal|bvol", "normal": r"normal|bachelier|nvol"},
    "shift": {"shifted": r"shifted(?=_(black|log|vol)|$)|displaced|sln"},
    "status": {"out of use": r"inactive|stale|excluded|disabled|deleted|invalid|rejected|cancell?ed"},
    "unit": {"percent": r"pct|per_?cent(age)?|pc|pcpa", "bp": r"bps?|basis_?points?", "decimal": r"decimals?"},
    "time_unit": {  # a single letter counts only at the end, after a word
        "years": r"years?(_?frac(tion)?)?|yrs?|(?<=[a-z]_)y$",
        "months": r"months?|mths?|mos?|(?<=[a-z]_)m$",
        "weeks": r"weeks?|wks?|(?<=[a-z]_)w$",
        "days": r"days|dys?|(?<=[a-z]_)(?<!_of_)(day|d)$",
    },
    "scale": {
        "k": r"thousands?|'?000s?(?![,_']000)|(?<=_)k",
        "mm": r"millions?|000[,_']000s?|mm|mn|mio|mln|mil|(?<=_)m",
        "bn": r"billions?|bn|bln|(?<=_)b",
    },
    "currency": {
        **{code: rf"{code.lower()}(\w+=\w*)?{_TICKERS.get(code, '')}" for code in sorted(CURRENCY_CODES - {"TRY"})},
        "TRY": r"try$",
        **{sign: re.escape(sign) for sign in CURRENCY_SIGNS},
    },
}
"""Each facet's values, with the phrases that state them. Of two phrases that start at one place, the first is read."""

PLAIN_WORDS = frozenset(
    """rate rates quote quotes quoted value values yield level fixing fixings px price market mkt final official obs
    data atm implied curve swap swaps swaption swaptions ois irs cap caps floor index curncy euribor libor coupon fixed
    compounded compounding compound comp unit units actdate of in to the and""".split()  # noqa: SIM905
)
"""Words that change nothing, wherever they stand."""

_STATEMENTS = [(facet, value) for facet, values in VOCABULARY.items() for value in values]
_PHRASE = re.compile(
    "(?<![a-z0-9])(?:{})(?![a-z0-9])".format(
        "|".join(f"(?P<s{place}>{VOCABULARY[facet][value]})" for place, (facet, value) in enumerate(_STATEMENTS))
    )
)
# In a sentence, these say nothing of the table's own numbers.
_ASIDES = re.compile(
    r"[\d.]+ ?(%|bps?\b|(year|month|week|day)s?\b(?! average))|(strike|offset|shift)s?\W+(in )?(%|\w+)|"
    r"(discount|forward)\w* (curve|projection)|"
    r"discount(ing|ed)( on| at| with)?\W+\w+|\b\w+[ -]discount(ing|ed)\b(?!:| on | at | with )",
    re.IGNORECASE,
)


class Words(NamedTuple):
    """A text, parted into what it states and the words that are left."""

    said: tuple[tuple[str, str], ...] = ()  # each facet with its value
    rest: tuple[str, ...] = ()

    def get(self, facet: str) -> str | None:
        """The last value stated, so that `vol spread` is a spread."""
        return dict(self.said).get(facet)

    @property
    def stem(self) -> str:
        return "_".join(word for word in self.rest if word != "in")

    @property
    def unknown(self) -> list[str]:
        return [word for word in self.rest if word not in PLAIN_WORDS]


def column_name(cell: str) -> str:
    """A column's name as a key: `Zero rate (%)` gives zero_rate_pct."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("%", " pct ")
    return re.sub(r"(?:[\s_()\[\]]|-(?!\d))+", "_", text).strip("_")


def _spaced(name: str) -> str:
    """A currency's sign is a word of its own: $mm gives $_mm."""
    return re.sub(r"_*([$€£¥])(?!str)_*", r"_\1_", name).strip("_")


@lru_cache(maxsize=4096)
def words_of(text: str) -> Words:
    name = _spaced(column_name(text[:400]))
    said = [_STATEMENTS[int(str(match.lastgroup)[1:])] for match in _PHRASE.finditer(name)]
    return Words(tuple(each for each in said if each[0]), tuple(re.findall(r"[^\W_]+", _PHRASE.sub("_", name))))


def words_of_prose(text: str) -> Words:
    """The words of a title or a description, without its asides."""
    return words_of(_ASIDES.sub(" ", text))


def peeled(name: str, facet: str) -> tuple[str, str | None]:
    """A name without the phrase that ends it, and that phrase's value: rate_in_pct gives rate and "percent"."""
    for value, phrases in VOCABULARY[facet].items():
        if match := re.search(rf"(^|(_in)?_)({phrases})$", _spaced(name)):
            return _spaced(name)[: match.start()], value
    return name, None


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
