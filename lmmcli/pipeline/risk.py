"""Adds Greeks and scenarios to deals that have been priced."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmmcli.allocator import give_back_freed_memory
from lmmcli.pipeline.deal_result import DealResult, failing
from lmmcli.pipeline.monitor import monitor
from lmmcli.pipeline.rows.totals import group_of
from lmmcli.risk.aggregation import Ladders
from lmmcli.risk.checks import bound_warnings, noise_warnings
from lmmcli.risk.gamma import gammas
from lmmcli.risk.greeks import Holding, Risk
from lmmcli.risk.revaluation import PricedDeals
from lmmcli.risk.scenario_pnl import scenario_changes
from lmmcli.risk.scenarios import Scenario, ignored_keys
from lmmcli.risk.sensitivities import BY_BUCKET, GREEKS, NOT_ASKED, Sensitivities, WantedGreeks
from lmmcli.risk.stored_fits import on_own_fit
from lmmcli.risk.theta import thetas
from lmmcli.simulation.estimates import check_finite, combined, constant


def add_risk(
    deals: Sequence[DealResult],
    priced: PricedDeals,
    *,
    greeks: WantedGreeks | None,
    scenarios: Sequence[Scenario],
    strict: bool,
) -> None:
    """`deals` has one for each of the products in `priced`.

    The buckets come last: a sum of several deals' cannot afterwards leave out one that fails.
    """
    priced, warnings = on_own_fit(priced)
    for deal in deals:
        deal.warnings += warnings
    if greeks:
        sound = [index for index, deal in enumerate(deals) if deal.error is None]
        _add_gamma_and_theta([deals[index] for index in sound], priced.only(sound), greeks.names)
    if scenarios:
        _add_scenarios(deals, priced, scenarios)
    if greeks and greeks.names & BY_BUCKET:
        give_back_freed_memory(len(deals))
        sound = [index for index, deal in enumerate(deals) if deal.error is None and not (strict and deal.warnings)]
        if greeks.totals_only:
            sound = [index for index in sound if deals[index].is_money]
        if sound:
            _add_buckets([deals[index] for index in sound], priced.only(sound), greeks, strict)


def _add_gamma_and_theta(deals: Sequence[DealResult], priced: PricedDeals, wanted: frozenset[str]) -> None:
    prices = [float(deal.valuation.price.value) for deal in deals if deal.valuation]
    not_asked = [NOT_ASKED] * len(deals)
    each_gamma = gammas(priced) if "gamma" in wanted else not_asked
    give_back_freed_memory(len(deals))
    each_theta = thetas(priced, prices) if "theta" in wanted else not_asked
    no_values = constant(np.empty(0), priced.settings.paths)
    for deal, gamma, theta in zip(deals, each_gamma, each_theta, strict=True):
        absent = {name: NOT_ASKED for name in GREEKS if name not in wanted}
        for name, answer in (("gamma", gamma), ("theta", theta)):
            if name in wanted and isinstance(answer, str):
                absent[name] = answer
                deal.warnings.append(f"no {name}: {answer}")
        deal.risk = Sensitivities(
            buckets=[],
            values=no_values,
            gamma=None if isinstance(gamma, str) else gamma,
            theta=None if isinstance(theta, str) else theta,
            absent=absent,
        )
        deal.warnings += _doubts(deal, deal.risk, priced)


def _doubts(deal: DealResult, risk: Sensitivities, priced: PricedDeals) -> list[str]:
    """`risk` is to the deal's holder."""
    assert deal.product is not None and deal.valuation is not None
    size = deal.valuation.size
    out_of_bounds = bound_warnings(risk, deal.product, size, priced.calibrated.market.curves)
    return noise_warnings(risk.scaled(deal.position), size) + out_of_bounds


def _add_buckets(deals: Sequence[DealResult], priced: PricedDeals, wanted: WantedGreeks, strict: bool) -> None:
    """The deals of a group are added up here, and one of them carries the sum to the totals."""
    risk = Risk(priced, wanted.names)
    monitor().say("detail", f"{len(risk.buckets)} buckets, by {'adjoint' if risk.by_adjoint else 'bumping'}")
    numbers: dict[tuple[str, ...], int] = {}
    groups = [
        numbers.setdefault(tuple(group_of(deal, name) for name in wanted.group_by), len(numbers)) for deal in deals
    ]
    if wanted.totals_only:
        sums = dict(risk.of([Holding(group, deal.position) for group, deal in zip(groups, deals, strict=True)]))
    else:
        sums = _add_each_deals_buckets(deals, groups, risk, strict)
    for index, fault in risk.faults.items():
        deals[index].fail(str(fault))

    members: dict[int, list[DealResult]] = {}
    for group, deal in zip(groups, deals, strict=True):
        if _counts(deal, strict):
            members.setdefault(group, []).append(deal)
    for group, group_risk in sums.items():
        members[group][0].groups_risk = group_risk
        with failing(members[group]):
            check_finite(group_risk.values)
        if wanted.totals_only:
            size = sum(deal.valuation.size for deal in members[group] if deal.valuation)
            for warning in noise_warnings(group_risk, size):
                for deal in members[group]:
                    deal.warnings.append(f"in its group, {warning}")


def _counts(deal: DealResult, strict: bool) -> bool:
    """Whether the deal goes into the totals."""
    return deal.is_money and not (strict and deal.warnings)


def _add_each_deals_buckets(
    deals: Sequence[DealResult], groups: Sequence[int], risk: Risk, strict: bool
) -> dict[int, Sensitivities]:
    """Returns our sum for each group. A deal keeps only its figures, which take far less room than its replicates."""
    sums: dict[int, Sensitivities] = {}
    for index, deal_risk in risk.of([Holding(book=index, position=1.0) for index in range(len(deals))]):
        deal = deals[index]
        group = groups[index]
        with failing([deal]):
            check_finite(deal_risk.values)
            deal.ladders = Ladders.of(deal_risk.scaled(deal.position))
            deal.warnings += _doubts(deal, deal_risk, risk.deals)
        if _counts(deal, strict):
            earlier = [sums[group].values] if group in sums else []
            sums[group] = replace(deal_risk, values=combined([deal.ours(deal_risk.values), *earlier]))
    return sums


def _add_scenarios(deals: Sequence[DealResult], priced: PricedDeals, scenarios: Sequence[Scenario]) -> None:
    base_prices = priced.prices_in(priced.calibrated, priced.settings)
    for scenario in scenarios:
        for deal, change in zip(deals, scenario_changes(priced, scenario, base_prices), strict=True):
            deal.scenarios[scenario.name] = change
            if isinstance(change, str):
                deal.warnings.append(f"scenario {scenario.name} failed: {change}")
        if ignored := ignored_keys(priced.calibrated, scenario):
            message = f"scenario {scenario.name}: nothing in {deals[0].market} answers to {', '.join(ignored)}"
            monitor().say("note", message)
