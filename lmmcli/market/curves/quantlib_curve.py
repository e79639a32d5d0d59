"""QuantLib's bootstrap, the one use of it that needs its global evaluation date."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import QuantLib as ql

from lmmcli.errors import Invalid
from lmmcli.market.curves.curve import Interpolation
from lmmcli.market.curves.par_quotes import ParQuote
from lmmcli.market.dates.conventions import Conventions
from lmmcli.market.dates.quantlib import ADJUSTMENTS, calendar, day_counter, ql_date, ql_period, to_date
from lmmcli.market.dates.tenor import Tenor

Discounting = tuple[Sequence[float], Sequence[float]]
"""A discount curve's dates and factors."""

_LOCK = threading.Lock()
_CURVES = {"log_linear": ql.PiecewiseLogLinearDiscount, "log_cubic": ql.PiecewiseNaturalLogCubicDiscount}
_FREQUENCIES = [*(Tenor(days=days) for days in (7, 14, 28)), *map(Tenor, (1, 2, 3, 4, 6, 12))]


@contextmanager
def _evaluated_on(day: Any, conventions: Conventions) -> Iterator[None]:
    """Borrow QuantLib's global settings, which belong to the calling program, and give them back as they were."""
    with _LOCK:
        settings = ql.Settings.instance()
        follows_the_clock = _anchor_evaluation_date()
        host_date = settings.evaluationDate
        host_enforces_fixings = settings.enforcesTodaysHistoricFixings
        try:
            settings.evaluationDate = day
            settings.enforcesTodaysHistoricFixings = False
            yield
        finally:
            _overnight_index(conventions).clearFixings()  # looking for a fixing leaves an empty history
            settings.enforcesTodaysHistoricFixings = host_enforces_fixings
            if follows_the_clock:
                settings.resetEvaluationDate()
            else:
                settings.evaluationDate = host_date


def _anchor_evaluation_date() -> bool:
    """Fix QuantLib's evaluation date, and return whether it was unset.

    An unset date reads as today's, and shows only in that anchoring it is a change.
    """
    changes: list[bool] = []
    index = _overnight_index(Conventions())  # an index passes on each change of the evaluation date
    observer = ql.Observer(partial(changes.append, True))  # no Python runs, so no thread can cut in on QuantLib
    observer.registerWith(index)
    ql.Settings.instance().anchorEvaluationDate()
    observer.unregisterWith(index)
    return bool(changes)


def bootstrap(
    today: float,
    conventions: Conventions,
    quotes: Sequence[ParQuote],
    discounting: Discounting | None,
    interpolation: Interpolation,
) -> tuple[list[float], list[float]]:
    """The pillar dates and discount factors that reprice every quote.

    No quote starts before today, so QuantLib's store of fixings is not needed.
    """
    trade_date = calendar(conventions.calendar, conventions.holidays).adjust(ql_date(today))
    with _evaluated_on(trade_date, conventions):
        try:
            nodes = _nodes(today, conventions, quotes, discounting, _CURVES[interpolation])
        except RuntimeError as error:
            raise Invalid(f"no curve reprices these quotes ({error}); check their rates, units and dates") from error
    return [float(day.serialNumber()) for day, _ in nodes], [factor for _, factor in nodes]


def _nodes(
    today: float, conventions: Conventions, quotes: Sequence[ParQuote], discounting: Discounting | None, kind: Any
) -> Any:
    """The curve's nodes. QuantLib's helpers watch the evaluation date, and end here, before a thread can move it."""
    clock = day_counter(conventions.time_day_count)
    discount = ql.YieldTermStructureHandle()
    if discounting:
        discount_curve = ql.DiscountCurve([ql_date(day) for day in discounting[0]], list(discounting[1]), clock)
        discount_curve.enableExtrapolation()
        discount = ql.YieldTermStructureHandle(discount_curve)
    helpers = [_helper(quote, conventions, discount) for quote in quotes]
    pillars: dict[int, str] = {}
    for quote, helper in zip(quotes, helpers, strict=True):
        day = helper.pillarDate().serialNumber()
        if day in pillars:
            raise Invalid(f"{quote.label} and {pillars[day]} both end on {to_date(day)}; keep one")
        pillars[day] = quote.label
    return kind(ql_date(today), helpers, clock).nodes()


def _helper(quote: ParQuote, terms: Conventions, discount: Any) -> Any:
    if quote.is_swap:
        return _swap_helper(quote, terms, discount)
    # A simple forward between two dates. Daily compounding telescopes to that, so it serves overnight rates too.
    price = ql.QuoteHandle(ql.SimpleQuote(100 * (1 - quote.rate)))
    span = ql_date(quote.start), ql_date(quote.end)
    return ql.FuturesRateHelper(price, *span, day_counter(terms.day_count), ql.QuoteHandle(), ql.Futures.Custom)


def _swap_helper(quote: ParQuote, terms: Conventions, discount: Any) -> Any:
    holidays = calendar(terms.calendar, terms.holidays)
    rule = ADJUSTMENTS[terms.business_day]
    span = ql_date(quote.start), ql_date(quote.end)
    fixed_leg, floating_leg = quote.legs(terms)
    # QuantLib rolls back from the end, and would go to month ends whenever that alone happens to be one.
    # Under its end-of-month rule it would also count a tenor's days as business days.
    month_end = terms.end_of_month and bool(quote.tenor and quote.tenor.months) and holidays.isEndOfMonth(span[0])
    rate = ql.QuoteHandle(ql.SimpleQuote(quote.rate))
    if quote.is_overnight(terms):
        legs = {
            "discountingCurve": discount,
            "telescopicValueDates": True,
            "paymentLag": fixed_leg.payment_lag,
            "paymentFrequency": _frequency(floating_leg.frequency),
            "fixedPaymentFrequency": _frequency(fixed_leg.frequency),
            "fixedDayCount": day_counter(fixed_leg.day_count),
            "convention": rule,
            "endOfMonth": month_end,
        }
        if quote.tenor is None:
            return ql.OISRateHelper.forDates(
                *span, rate, _overnight_index(terms), pillar=ql.Pillar.MaturityDate, **legs
            )
        return ql.OISRateHelper(terms.spot_lag, ql_period(quote.tenor), rate, _overnight_index(terms), **legs)
    fixed = (_frequency(fixed_leg.frequency), rule, day_counter(fixed_leg.day_count))
    index_tenor = ql.Period(_frequency(floating_leg.frequency))
    fixing_lag = terms.spot_lag if quote.tenor else 0  # one that starts before spot must not ask for a fixing
    index_terms = (fixing_lag, ql.USDCurrency(), holidays, rule, month_end, day_counter(terms.day_count))
    index = ql.IborIndex("lmmcli term", index_tenor, *index_terms)
    no_spread, no_delay, indexed_coupons = ql.QuoteHandle(), ql.Period(0, ql.Days), False
    tail = (ql.Pillar.LastRelevantDate, ql.Date(), month_end, indexed_coupons)
    if quote.tenor is None:
        return ql.SwapRateHelper.forDates(rate, *span, holidays, *fixed, index, no_spread, discount, *tail)
    length = ql_period(quote.tenor)
    return ql.SwapRateHelper(rate, length, holidays, *fixed, index, no_spread, no_delay, discount, fixing_lag, *tail)


def _overnight_index(terms: Conventions) -> Any:
    """QuantLib shares fixings between indexes of one name, so ours have names that no calling program uses."""
    holidays = calendar(terms.calendar, terms.holidays)
    return ql.OvernightIndex("lmmcli overnight", 0, ql.USDCurrency(), holidays, day_counter(terms.day_count))


def _frequency(tenor: Tenor | None) -> Any:
    """The nearest that QuantLib has. The quote is then repriced on its own periods."""
    if tenor is None:
        message = "swap quotes need both legs' frequencies; give `index`, or conventions.fixed_leg and tenor"
        raise Invalid(message, code="missing-key")
    nearest = min(_FREQUENCIES, key=lambda frequency: abs(frequency.years - tenor.years))
    return (ql.Period(nearest.days // 7, ql.Weeks) if nearest.days else ql_period(nearest)).frequency()
