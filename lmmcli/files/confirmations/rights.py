"""Swaptions and cancellable swaps. A file gives the days of decision, and lmm takes the days of effect and a notice."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal

from lmmcli.files.confirmations import deals
from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.schedules import A_WEEK, Adjustment, Keys
from lmmcli.files.confirmations.streams import Block, Payment, Stream
from lmmcli.market.dates.quantlib import business_days, serial


@dataclass(frozen=True)
class Right:
    """The days of a right: each of a Bermudan's, or the first and the last of an American window."""

    node: Node
    position: int  # one if it is ours
    decisions: list[date]
    effects: list[date]
    is_american: bool = False
    cuts_periods: bool = False  # whether an exercise inside a period takes effect at once, or as the next one starts
    fees: list[Decimal] = field(default_factory=list)  # that the holder pays, for each decision


def lead_of(streams: Sequence[Stream]) -> Stream:
    """The leg on whose days lmm counts a notice: a vanilla swap's fixed leg, or the longest with the fewest periods."""
    pair = _fixed_and_floating(streams)
    return pair[0] if pair else max(streams, key=lambda stream: (stream.layout.days[-1], -len(stream.layout)))


def notional_on(streams: Sequence[Stream], effect: date) -> Decimal:
    """The notional that an exercise enters or cancels."""
    lead = lead_of(streams)
    return lead.notionals[min(lead.layout.first_from(effect), len(lead.layout) - 1)]


def entry_days(streams: Sequence[Stream], right: Right) -> list[date]:
    """The day on which each exercise enters or ends the swap."""
    layout = lead_of(streams).layout
    if right.cuts_periods:
        return [max(effect, layout.days[0]) for effect in right.effects]
    return [layout.days[layout.first_from(effect)] for effect in right.effects]


def cancellable(streams: Sequence[Stream], right: Right, payments: Sequence[Payment]) -> Keys:
    deals.check_exercisable(right.node, streams)
    currency = streams[0].currency
    keys: Keys = {"type": "cancellable_swap", "currency": currency}
    keys["cancelled_by"] = "holder" if right.position > 0 else "counterparty"
    keys["exercise"] = _exercise(streams, right)
    return keys | _swap_keys(streams) | deals.premium(payments, currency)


def swaption(
    streams: Sequence[Stream], right: Right, payments: Sequence[Payment], settlement: str, is_straddle: bool = False
) -> Keys:
    """`streams` are as we would have them after an exercise. A swaption's side is its holder's."""
    deals.check_exercisable(right.node, streams)
    streams = [replace(stream, pays=stream.pays == (right.position > 0)) for stream in streams]
    currency = streams[0].currency
    keys: Keys = {"type": "swaption", "currency": currency} | deals.position_of(right.position)
    is_linear = all(stream.is_plain for stream in streams)
    keys["settlement"] = "physical" if settlement == "collateralized_cash" and not is_linear else settlement
    if settlement == "cash":
        keys["cash_annuity"] = "day_count"
    enters_all = all(stream.layout.first_from(right.effects[0]) == 0 for stream in streams)
    if len(right.decisions) == 1 and enters_all and right.decisions[0] <= min(each.layout.days[0] for each in streams):
        keys |= {"expiry": right.decisions[0]} | deals.DATES_AS_GIVEN | ({"fee": right.fees[0]} if right.fees else {})
    else:
        keys |= {"type": "bermudan_swaption", "exercise": _exercise(streams, right)}
    keys |= _swap_keys(streams)
    if is_straddle:
        if "side" not in keys or keys["type"] != "swaption":
            raise right.node.refused("a straddle must be European, and on a fixed rate against an index")
        keys["side"] = "straddle"
    return keys | deals.premium(payments, currency, right.position)


def _fixed_and_floating(streams: Sequence[Stream]) -> tuple[Stream, Stream] | None:
    """The legs of a vanilla swap, which share their notionals, their start and their end."""
    if len(streams) != 2 or not all(stream.is_plain for stream in streams):
        return None
    fixed, floating = sorted(streams, key=lambda stream: stream.underlying is not None)
    if fixed.underlying or not floating.underlying or fixed.pays == floating.pays:
        return None
    spans = {(stream.layout.points[0], stream.layout.points[-1]) for stream in streams}
    is_alike = len(spans) == 1 and fixed.by_date(fixed.notionals) == floating.by_date(floating.notionals)
    return (fixed, floating) if is_alike else None


def _swap_keys(streams: Sequence[Stream]) -> Keys:
    if (pair := _fixed_and_floating(streams)) is None:
        return {"legs": deals.legs(streams)}
    fixed, floating = pair
    keys: Keys = {"side": "payer" if fixed.pays else "receiver", "notional": fixed.by_date(fixed.notionals)}
    keys["strike"] = fixed.rates(fixed.spread)
    if any(floating.spread):
        keys["spread"] = floating.rates(floating.spread)
    keys |= {"start": fixed.layout.points[0], "end": fixed.layout.points[-1]}
    for name, stream in (("fixed_leg", fixed), ("floating_leg", floating)):
        keys[name] = Block(stream.node, {key: term for key, term in stream.keys.items() if key not in ("start", "end")})
    return keys


def _exercise(streams: Sequence[Stream], right: Right) -> Keys:
    lead = lead_of(streams)
    if any(effect < decision for decision, effect in zip(right.decisions, right.effects, strict=True)):
        raise right.node.refused("an exercise takes effect before it is decided; check the dates", "bad-value")
    if right.is_american:
        return Block(right.node, _window(lead, right))
    layout = lead.layout
    is_broken = right.cuts_periods and any(
        layout.days[0] < effect < layout.days[-1] and layout.place_of(effect) is None for effect in right.effects
    )
    # Each exercise, with the day of effect as lmm takes it: unadjusted, and adjusted.
    exercises = []
    fees: dict[date, Decimal] = {}
    for place, (decision, effect) in enumerate(zip(right.decisions, right.effects, strict=True)):
        row = layout.first_from(effect)
        if is_broken and layout.days[0] < effect < layout.days[-1]:
            point = day = effect
        elif row < len(layout):
            point, day = layout.points[row], layout.days[row]
            _remark_on_other_legs(streams, right, effect, day)
        else:
            right.node.warn("term-left-out", f"the exercise of {decision} is left out, as no whole period follows it")
            continue
        exercises.append((decision, point, day))
        if right.fees and fees.setdefault(point, right.fees[place]) != right.fees[place]:
            raise right.node.refused(f"two exercises that take effect on {day} have different fees")
    if not exercises:
        raise right.node.refused("no exercise leaves a period of the swap; check the dates", "bad-value")
    keys = _dates_and_notice(lead, right, exercises, is_broken)
    keys["into"] = "broken_period" if is_broken else "next_period"
    if any(fees.values()):
        keys["fee"] = fees if len(set(fees.values())) > 1 else next(iter(fees.values()))
    return Block(right.node, keys)


def _remark_on_other_legs(streams: Sequence[Stream], right: Right, effect: date, day: date) -> None:
    starts = [stream.layout.days[stream.layout.first_from(effect)] for stream in streams]
    if not right.node.warnings and min(starts) < day - A_WEEK:
        text = f"the exercise of {effect} takes effect on {day}, when no leg is inside a period, and not leg by leg"
        right.node.warn("term-assumed", text)


def _dates_and_notice(lead: Stream, right: Right, exercises: list[tuple[date, date, date]], is_broken: bool) -> Keys:
    """One notice, if it gives every decision. Or else the decisions themselves, each into the period that follows."""
    decisions, points, days = map(list, zip(*exercises, strict=True))
    notices = [_notice(lead, decision, day) for decision, _, day in exercises]
    notice = Counter(notices).most_common(1)[0][0]
    counted = Adjustment(calendar=lead.keys["calendar"])
    is_exact = [counted.add_days(day, -notice) for day in days] == decisions and len(set(days)) == len(days)
    following = [lead.layout.points[lead.layout.first_from(decision)] for decision in decisions]
    if not is_exact and not is_broken and following == points:
        return {"dates": decisions, "notice": "0 business days"}
    if not is_exact:
        text = f"the notice differs from date to date; each decision is taken {notice} business days before its effect"
        right.node.warn("term-assumed", text)
    return {"dates": sorted(set(points)), "notice": f"{notice} business days"}


def _notice(lead: Stream, decision: date, effect: date) -> int:
    return max(business_days(serial(decision), serial(effect), lead.keys["calendar"], frozenset()), 0)


def _window(lead: Stream, right: Right) -> Keys:
    if len(set(right.fees)) > 1:
        raise right.node.refused("a fee that changes within an American window is not supported")
    first, last = right.effects
    keys: Keys = {"style": "american", "first": first, "last": last}
    keys["notice"] = f"{_notice(lead, right.decisions[-1], last)} business days"
    keys["into"] = "broken_period" if right.cuts_periods and last > lead.layout.days[0] else "next_period"
    return keys | ({"fee": right.fees[0]} if right.fees else {})
