"""A formula's tree made into a coupon. One that is a named coupon's shape becomes that, and so has its closed form."""

from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.products.formula.coupon import CouponRows, FormulaRates, Past, spreads_among
from lmmcli.products.formula.evaluation import Evaluation
from lmmcli.products.formula.layout import Layout
from lmmcli.products.formula.tree import Node, Observed, Settings
from lmmcli.products.payoff import ObservableCollector
from lmmcli.products.rates.coupons import Coupon, Fixed, Geared
from lmmcli.products.rates.indexes import ExchangeRates, FloatingRate, IndexRate, SwapRates, spread_of
from lmmcli.products.schedule import Schedule


def formula_coupon(tree: Node, schedule: Schedule, settings: Settings) -> Coupon | Fixed:
    if geared := _as_geared(Layout(tree, schedule, settings)):
        return geared
    coupon = laid_out(tree, schedule.past_too if tree.remembers else schedule, settings)
    rates = coupon.values(collector := ObservableCollector())
    if collector.observables:
        return coupon
    return Fixed(rates[len(rates) - len(schedule.periods) :], np.maximum(schedule.periods.fixing, 0.0))


def laid_out(tree: Node, schedule: Schedule, settings: Settings, judges: CouponRows | None = None) -> FormulaRates:
    layout = Layout(tree, schedule, settings)
    root = layout.term(tree)
    fixed_once = [term.value for term in layout.rates if not term.is_watched]
    is_set_late = any(
        isinstance(index, ExchangeRates) or (settings.in_arrears and not _builds_up(index)) for index in fixed_once
    )
    coupon = FormulaRates(
        root=root,
        observed=layout.rates,
        observations=layout.observations,
        accruals=layout.accruals,
        past=_past(tree, schedule, settings),
        is_earned_daily=not is_set_late and (layout.observations is not None or any(map(_builds_up, fixed_once))),
        has_foreign_rate=any(_is_foreign(term.value) for term in layout.rates),
        spreads=spreads_among(layout.rates),
        judges=judges,
    )
    _check_divisions(coupon, schedule)
    return coupon


def _builds_up(index: object) -> bool:
    return isinstance(index, FloatingRate) and index.builds_up


def _is_foreign(index: object) -> bool:
    if isinstance(index, FloatingRate):
        return (index if isinstance(index, IndexRate) else index.as_one).opening.foreign
    return isinstance(index, ExchangeRates)


def _past(tree: Node, schedule: Schedule, settings: Settings) -> Past:
    if schedule.earlier is not None and {"previous", "paid"} & {*tree.remembers}:
        rates, periods = schedule.earlier()
        return Past(rates, periods.accrual[:, None], initial=np.nan)
    for node in tree.walk():
        if node.op == "previous" and settings.initial is None:
            raise node.place.fault("the first period has no `previous`; give it as `initial`", "missing-key")
    return Past(None, np.empty((0, 1)), settings.initial or 0.0)


def _check_divisions(coupon: FormulaRates, schedule: Schedule) -> None:
    """Refuse a division by zero that is certain today. One that only some paths meet fails the deal's simulation."""
    divisions = [term for term in coupon.root.walk() if term.op == "/"]
    is_open = coupon.past.times.any() or (coupon.judges is not None and coupon.judges.times.any())
    if not divisions or is_open:
        return
    view = ObservableCollector()  # on which a condition on NaN is neither true nor false
    fixings = {
        term: np.where(term.value.has_fixed[:, None], term.value.values(view), np.nan) for term in coupon.observed
    }
    _, faults = coupon.run(view, fixings)
    for period in np.flatnonzero(faults):
        start = schedule.clock.label(schedule.periods.start_date[period])
        place = divisions[0].place if len(divisions) == 1 else coupon.root.place._replace(text="")
        raise place.fault(f"this divides by zero in the period from {start}; guard it with if(condition, a, b)")


@dataclass(frozen=True, eq=False)
class _Line:
    """constant + the sum of gearing * rate, between a floor and a cap. All are columns."""

    constant: Floats
    gearings: dict[Observed, Floats]
    floor: Floats | None = None
    cap: Floats | None = None

    @property
    def is_limited(self) -> bool:
        return self.floor is not None or self.cap is not None

    def plus(self, other: "_Line") -> "_Line | None":
        if (self.is_limited and other.gearings) or (other.is_limited and self.gearings):
            return None
        limited, rest = (self, other) if self.is_limited else (other, self)
        floor, cap = (None if limit is None else limit + rest.constant for limit in (limited.floor, limited.cap))
        gearings = self.gearings | {rate: self.gearings.get(rate, 0.0) + g for rate, g in other.gearings.items()}
        return _Line(self.constant + other.constant, gearings, floor, cap)

    def times(self, factor: Floats) -> "_Line | None":
        if self.is_limited and not (np.all(factor > 0) or np.all(factor < 0)):
            return None
        floor, cap = (None if limit is None else limit * factor for limit in (self.floor, self.cap))
        gearings = {rate: gearing * factor for rate, gearing in self.gearings.items()}
        return _Line(self.constant * factor, gearings, *((floor, cap) if np.all(factor > 0) else (cap, floor)))

    def limited(self, op: str, limit: Floats) -> "_Line":
        join = np.maximum if op == "max" else np.minimum
        floor, cap = (None if old is None else join(old, limit) for old in (self.floor, self.cap))
        if op == "max":
            return replace(self, floor=limit if floor is None else floor, cap=cap)
        return replace(self, floor=floor, cap=limit if cap is None else cap)


def _line(node: Node, layout: Layout) -> _Line | None:
    """The node as a line in the rates that it fixes, if it is one."""
    ones = np.ones_like(layout.accruals)
    if node.op == "observed":
        return _Line(0 * ones, {node.value: ones})
    if not node.observes:
        evaluation = Evaluation(ObservableCollector().indicator, layout.observations, {})
        constant = evaluation.of(term := layout.term(node))
        return None if np.any(evaluation.faults.get(term, False)) else _Line(constant, {})
    if node.op not in ("+", "-", "*", "/", "min", "max"):
        return None
    left, right = (_line(arg, layout) for arg in node.args)
    if left is None or right is None:
        return None
    if node.op in ("+", "-"):
        added = right if node.op == "+" else right.times(-ones)
        return added and left.plus(added)
    if node.op == "/":
        return None if right.gearings or not right.constant.all() else left.times(1 / right.constant)
    line, other = (right, left) if right.gearings else (left, right)
    if other.gearings:
        return None
    return line.times(other.constant) if node.op == "*" else line.limited(node.op, other.constant)


def _as_geared(layout: Layout) -> Geared | None:
    """A line in one rate, or in the difference of two swap rates, perhaps with a floor and a cap."""
    tree = layout.tree
    if tree.remembers or tree.watches or not (line := _line(tree, layout)):
        return None
    places = {node.value: node.place for node in tree.walk() if node.op == "observed"}
    match list(line.gearings.items()):
        case [(rate, gearing)]:
            index = layout.index(rate, places[rate], is_plain=not line.is_limited)
            is_quanto = isinstance(index, FloatingRate) and _is_foreign(index)
            return None if is_quanto else Geared(index, gearing, line.constant, line.floor, line.cap)
        case [(one, gearing), (other, opposite)] if one.kind == other.kind == "cms" and not (gearing + opposite).any():
            first, second = (layout.index(rate, places[rate]) for rate in (one, other))
            assert isinstance(first, SwapRates) and isinstance(second, SwapRates)
            if np.array_equal(first.has_fixed, second.has_fixed):
                gearing = gearing if first.tenors > second.tenors else opposite
                return Geared(spread_of(first, second), gearing, line.constant, line.floor, line.cap)
    return None
