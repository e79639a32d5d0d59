"""What desks call QuantLib's calendars, where those depart from the published holidays, and how far their data goes.

The corrections come from comparing QuantLib 1.44, for the years from 2020, with the `holidays` package and with the
rules of OpenGamma's Strata. Their keys are those of `ALIASES`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, timedelta

ALIASES = {
    # New York's banks open on the Friday before a Saturday's holiday, when QuantLib's `Settlement` is closed.
    "UnitedStates-FederalReserve": "US USD NewYork NYC USNY UnitedStates US-FED",
    "UnitedStates-SOFR": "SOFR US-SOFR",
    "UnitedStates-GovernmentBond": "US-GOVT USGS SIFMA",
    "UnitedStates-NYSE": "NYSE US-NYSE",
    "TARGET": "TARGET TARGET2 EUR EUTA",
    "UnitedKingdom": "UK GB GBP London GBLO",
    "Japan": "JP JPY Tokyo JPTO",
    "Switzerland": "CH CHF Zurich CHZU",
    "Argentina": "AR ARS BuenosAires ARBA",
    "Australia": "AU AUD Sydney AUSY",
    "Austria": "AT Vienna ATVI",
    "Botswana": "BW BWP Gaborone BWGA",
    "Brazil": "BR BRL BRBD",
    "Canada": "CA CAD Toronto CATO",
    "Chile": "CL CLP Santiago CLSA",
    "China-IB": "CN CNY Beijing CNBE",
    "Croatia": "HR Zagreb HRZA",
    "CzechRepublic": "CZ CZK Prague CZPR",
    "Denmark": "DK DKK Copenhagen DKCO",
    "Finland": "FI Helsinki FIHE",
    "France": "FR Paris FRPA",
    "Germany-Settlement": "DE Frankfurt DEFR Germany",
    "HongKong": "HK HKD HKHK",
    "Hungary": "HU HUF Budapest HUBU",
    "Iceland": "IS ISK Reykjavik ISRE",
    "India": "IN INR Mumbai INMU",
    "Indonesia": "ID IDR Jakarta IDJA",
    "Israel": "IL ILS TelAviv ILTA",
    "Italy": "IT Milan Rome ITMI ITRO",
    "Malaysia": "MY MYR KualaLumpur MYKL",
    "Malta": "MT Valletta MTVA",
    "Mexico": "MX MXN MexicoCity MXMC",
    "NewZealand": "NZ NZD Wellington NZWE",
    "NewZealand-Auckland": "Auckland NZAU",
    "Norway": "NO NOK Oslo NOOS",
    "Philippines": "PH PHP Manila PHMA",
    "Poland": "PL PLN Warsaw PLWA",
    "Romania-Public": "RO RON Bucharest ROBU Romania",
    "Russia": "RU RUB Moscow RUMO",
    "SaudiArabia": "SA SAR Riyadh SARI",
    "Serbia": "RS RSD Belgrade RSBE",
    "Singapore": "SG SGD SGSI",
    "Slovakia": "SK Bratislava SKBR",
    "Slovenia": "SI Ljubljana SILJ",
    "SouthAfrica": "ZA ZAR Johannesburg ZAJO",
    "SouthKorea-Settlement": "KR KRW Seoul KRSE SouthKorea",
    "Sweden": "SE SEK Stockholm SEST",
    "Taiwan": "TW TWD Taipei TWTA",
    "Thailand": "TH THB Bangkok THBA",
    "Turkey": "TR TRY Istanbul TRIS",
    "Ukraine": "UA UAH Kyiv UAKI",
    "WeekendsOnly": "weekends",
    "NullCalendar": "none null",
}
"""Each calendar's other names, of which those with four letters are FpML's business centres.

A calendar goes by QuantLib's own name too: its class, such as `Poland`, or class and market, such as `Germany-Eurex`.
"""

LAST_YEAR = 2198

Rule = Callable[[], Iterable[date]]
"""A rule lists a holiday's dates."""


def easter(year: int) -> date:
    """Easter Sunday in the Western churches, by Lichtenberg's form of Gauss's rule."""
    century = year // 100
    skipped_leap_days = (3 * century + 3) // 4
    moon = (19 * (year % 19) + 15 + skipped_leap_days - (8 * century + 13) // 25) % 30
    full_moon = date(year, 3, 21) + timedelta(moon - (moon + year % 19 // 11) // 29)
    return _sunday_after(full_moon)


def orthodox_easter(year: int) -> date:
    """Easter Sunday by the Julian calendar, as a Gregorian date."""
    calendars_apart = year // 100 - year // 400 - 2
    return _sunday_after(date(year, 3, 21) + timedelta((19 * (year % 19) + 15) % 30 + calendars_apart))


def _sunday_after(day: date) -> date:
    return day + timedelta(7 - day.isoweekday() % 7)


def _yearly(month: int, day: int, since: int = 1950) -> Rule:
    return lambda: (date(year, month, day) for year in range(since, LAST_YEAR + 1))


def _from_easter(days: int, since: int = 1950, sunday: Callable[[int], date] = easter) -> Rule:
    return lambda: (sunday(year) + timedelta(days) for year in range(since, LAST_YEAR + 1))


def _once(days: str) -> Rule:
    return lambda: map(date.fromisoformat, days.split())


@dataclass(frozen=True)
class HolidayChanges:
    """The holidays that a calendar lacks, and the days that it wrongly closes. A day in both is a holiday."""

    closed: tuple[Rule, ...] = ()
    opened: tuple[Rule, ...] = ()


CORRECTIONS = {
    "Australia": HolidayChanges(closed=(_once("2026-04-27 2027-04-26"),)),  # for Anzac Day
    "Croatia": HolidayChanges(closed=(_yearly(11, 1),)),
    # QuantLib has Ascension and Whit Monday on their days of 2018.
    "France": HolidayChanges(closed=(_from_easter(39), _from_easter(50)), opened=(_yearly(5, 10), _yearly(5, 21))),
    "Germany-Settlement": HolidayChanges(closed=(_yearly(12, 31),)),
    "HongKong": HolidayChanges(closed=(_once("2021-04-06 2021-12-27 2022-12-27 2023-10-03"),)),
    "Hungary": HolidayChanges(
        closed=(
            _once("2020-08-21 2020-12-24 2021-12-24 2022-03-14 2022-10-31 2024-08-19 2024-12-24 2024-12-27"),
            _once("2025-05-02 2025-10-24 2025-12-24 2026-01-02 2026-08-21 2026-12-24"),
        )
    ),
    "Poland": HolidayChanges(closed=(_yearly(12, 24, since=2025),)),
    "Romania-Public": HolidayChanges(
        closed=(_yearly(1, 6, since=2024), _yearly(1, 7, since=2024), _from_easter(-2, 2018, orthodox_easter))
    ),
    "Singapore": HolidayChanges(closed=(_once("2020-07-10"),), opened=(_once("2026-03-20"),)),
    "Slovakia": HolidayChanges(
        opened=(_yearly(9, 1, since=2024), _yearly(11, 17, since=2025), _once("2026-05-08 2026-09-15"))
    ),
    "Slovenia": HolidayChanges(closed=(_yearly(2, 8), _yearly(4, 27), _yearly(11, 1), _once("2023-08-14"))),
    "SouthKorea-Settlement": HolidayChanges(closed=(_once("2025-06-03 2026-06-03"), _yearly(7, 17, since=2026))),
    "Taiwan": HolidayChanges(closed=(_once("2025-09-29 2025-10-24 2025-12-25 2026-09-28 2026-10-26 2026-12-25"),)),
}

NO_YEAR = 0

COMPLETE_THROUGH = {
    **dict.fromkeys(("Argentina", "Botswana", "India", "Malta", "Russia", "SaudiArabia"), NO_YEAR),
    **dict.fromkeys(("Serbia", "Thailand", "Ukraine", "Uzbekistan"), NO_YEAR),
    "Malaysia": 2025,
    **dict.fromkeys(("China", "HongKong", "Hungary", "Indonesia", "Philippines", "SouthKorea", "Taiwan"), 2026),
    "Turkey": 2026,
    "Singapore": 2027,
    "Israel": 2050,
    "NewZealand": 2052,
}
"""The last year that QuantLib has in full, for each country whose holidays follow the moon or a yearly decree.

A country with `NO_YEAR` differs from the published lists in most years.
"""
