"""The Greeks and scenarios of deals that have been priced together."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, assert_never

import numpy as np

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.errors import Invalid, Message, message_of
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.valuer import Valuer
from lmmcli.results.greeks import NOT_ASKED, SINGLE_GREEKS, SingleName
from lmmcli.risk.checks import greek_warnings, noise_warnings
from lmmcli.risk.gamma import ShiftedMarkets, gamma_shifts, gammas, shifted_markets
from lmmcli.risk.greeks import Booking, BucketGreeks
from lmmcli.risk.market_moves import BucketMoves
from lmmcli.risk.revaluation import PricedDeals
from lmmcli.risk.sensitivities import (
    BY_BUCKET,
    GREEKS,
    BookRisk,
    DealRisk,
    GroupRisk,
    Ladders,
    Sensitivities,
    SingleFigure,
)
from lmmcli.risk.stored_fits import on_own_fit, own_fit
from lmmcli.risk.theta import thetas
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import check_finite, combined, constant, scaled


@dataclass(frozen=True, eq=False)
class MarketRisk:
    """The slow parts of risk that depend on the market alone. They are made once, and serve every group of deals."""

    fitted: PricingModel  # this version's own fit
    shifted: ShiftedMarkets  # for gamma
    moves: BucketMoves | None

    @staticmethod
    def of(valuer: Valuer, products: Sequence[SimulatedProduct], request: "RiskRequest") -> "MarketRisk":
        runner = valuer.runner
        fitted = own_fit(valuer.calibrated, runner)
        shifts = gamma_shifts(products, fitted) if "gamma" in request.greeks else []
        moves = None
        if not request.greeks.isdisjoint(BY_BUCKET):
            needs_model = not all(product.is_known for product in products)
            moves = BucketMoves.of(fitted, request.greeks, runner, needs_model)
        return MarketRisk(fitted, shifted_markets(fitted, shifts, runner), moves)


def single_figures(name: SingleName, deals: PricedDeals, market: MarketRisk) -> Sequence[SingleFigure | Message]:
    """Each deal's figure to its holder, or why it has none."""
    match name:
        case "gamma":
            return gammas(deals, market.shifted)
        case "theta":
            return thetas(deals)
        case _:
            assert_never(name)


class Stake(NamedTuple):
    """How a deal stands in our book."""

    position: float  # one where we are long, and minus one where short
    group: tuple[str, ...]  # the deals that share this are added up
    is_money: bool  # a future's quote is not, and goes into no total
    warnings: Sequence[Message]  # so far


@dataclass(frozen=True, kw_only=True)
class RiskRequest:
    greeks: frozenset[str]
    totals_only: bool  # the buckets of the groups, and of no deal
    will_fail: Callable[[Sequence[Message]], bool]  # whether a deal with these warnings will, and so goes into no sum


def book_risk(
    deals: PricedDeals,
    stakes: Sequence[Stake],
    request: RiskRequest,
    market: MarketRisk,
    scenarios: Callable[[PricedDeals], Sequence[Mapping[str, Estimate | Message]]] | None = None,
) -> BookRisk:
    """The buckets come last, since a sum of several deals' cannot afterwards leave out one that fails.

    Unless only totals are wanted, each deal is a group of its own, for the caller to add up.
    """
    deals, warnings = on_own_fit(deals, market.fitted)
    risks = [DealRisk(warnings=tuple(warnings))] * len(stakes)
    if request.greeks:
        risks = list(_with_singles(risks, deals, stakes, request, market))
    if scenarios:
        risks = list(_with_scenarios(risks, stakes, scenarios(deals)))
    if market.moves is None:
        return BookRisk(risks, [])
    return _with_buckets(risks, deals, stakes, request, market.moves)


def _warned(risk: DealRisk, warnings: Sequence[Message]) -> DealRisk:
    return replace(risk, warnings=(*risk.warnings, *warnings))


def _with_singles(
    risks: Sequence[DealRisk], deals: PricedDeals, stakes: Sequence[Stake], request: RiskRequest, market: MarketRisk
) -> Iterator[DealRisk]:
    wanted = request.greeks
    answers: dict[SingleName, Sequence[SingleFigure | Message]] = {}
    for greek in SINGLE_GREEKS:
        if greek.name in wanted:
            answers[greek.name] = single_figures(greek.name, deals, market)
    no_values = constant(np.empty(0), deals.settings.paths)
    for index, (risk, stake) in enumerate(zip(risks, stakes, strict=True)):
        singles = {}
        absent = {name: NOT_ASKED for name in GREEKS if name not in wanted}
        warnings = []
        for name, by_deal in answers.items():
            if isinstance(answer := by_deal[index], Message):
                absent[name] = str(answer)
                warnings.append(Message("no-greek", f"no {name}: {answer}"))
            else:
                singles[name] = answer.scaled(stake.position)
        greeks = Sensitivities(buckets=[], values=no_values, singles=singles, absent=absent)
        yield _warned(replace(risk, singles=greeks), warnings + greek_warnings(greeks, stake.position, deals, index))


def _with_scenarios(
    risks: Sequence[DealRisk], stakes: Sequence[Stake], holders: Sequence[Mapping[str, Estimate | Message]]
) -> Iterator[DealRisk]:
    for risk, stake, answers in zip(risks, stakes, holders, strict=True):
        changes = dict(answers)
        warnings = []
        for name, answer in answers.items():
            if isinstance(answer, Message):
                warnings.append(Message("scenario-failed", f"scenario {name} failed: {answer}"))
            elif stake.position != 1:
                changes[name] = scaled(answer, stake.position)
        yield _warned(replace(risk, scenarios=changes), warnings)


def _with_buckets(
    risks: Sequence[DealRisk], deals: PricedDeals, stakes: Sequence[Stake], request: RiskRequest, moves: BucketMoves
) -> BookRisk:
    def is_sound(index: int, risk: DealRisk) -> bool:
        return not request.will_fail([*stakes[index].warnings, *risk.warnings])

    chosen = [index for index, risk in enumerate(risks) if is_sound(index, risk)]
    if request.totals_only:
        chosen = [index for index in chosen if stakes[index].is_money]
    if not chosen:
        return BookRisk(risks, [])
    greeks = BucketGreeks(deals.only(chosen), request.greeks, moves)

    by_deal: list[DealRisk | Message] = list(risks)
    by_group: list[GroupRisk] = []
    if request.totals_only:
        sums = dict(greeks.of([Booking(stakes[index].group, stakes[index].position) for index in chosen]))
        sound = [index for place, index in enumerate(chosen) if place not in greeks.faults]
        for group, total in sums.items():
            by_group.append(GroupRisk([index for index in sound if stakes[index].group == group], total))
    else:
        for index, holders in greeks.of([Booking(index, position=1.0) for index in chosen]):
            position, _, is_money, _ = stakes[index]
            ours = holders.scaled(position)
            if failure := _not_finite(ours):
                by_deal[index] = failure
                continue
            warnings = greek_warnings(ours, position, deals, index)
            by_deal[index] = risk = _warned(replace(risks[index], ladders=Ladders.of(ours)), warnings)
            if is_money and is_sound(index, risk):
                by_group.append(GroupRisk([index], ours))
    for place, fault in greeks.faults.items():
        by_deal[chosen[place]] = message_of(fault)
    return BookRisk(by_deal, by_group)


def added(total: Sensitivities, part: Sensitivities) -> Sensitivities:
    """The sum of two sets of deals' risk in one market."""
    # A constant's replicates share their memory, but not once a worker has sent them. NumPy's sums round by the layout.
    alike = [Estimate(np.ascontiguousarray(each.values.means), each.values.paths) for each in (total, part)]
    return replace(total, values=combined(alike), smoothing=total.smoothing or part.smoothing)


def checked_total(total: Sensitivities, size: float, totals_only: bool) -> list[Message] | Message:
    """The warnings that a group's sum gives its deals, or why they fail. `size` is the sum of theirs."""
    noise = noise_warnings(total, size) if totals_only else []  # or each has been warned of its own
    return _not_finite(total) or [Message(warning.code, f"in its group, {warning}") for warning in noise]


def _not_finite(risk: Sensitivities) -> Message | None:
    try:
        check_finite(risk.values)
    except Invalid as error:
        return message_of(error)
    return None
