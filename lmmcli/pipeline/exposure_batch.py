"""Netting sets that share a model and settings, taken from their deals to their profiles."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from lmmcli import limits
from lmmcli.calibration.calibrated import PricingModel
from lmmcli.counterparty.dates import ExposureDates
from lmmcli.counterparty.future_value import FutureValue, check_reaches, last_payment
from lmmcli.counterparty.netting import NettingSet
from lmmcli.counterparty.profiles import profiles
from lmmcli.counterparty.spacing import closer_dates, cuts_needed, pieces_of_a_quarter
from lmmcli.counterparty.training import trained, training_bytes
from lmmcli.errors import InputError
from lmmcli.files.credit_files import CreditSource
from lmmcli.pipeline.batch import Analytics, PricingBatch
from lmmcli.pipeline.deal_result import DealResult, each_alone_if_need_be, failing
from lmmcli.pipeline.exposure_checks import adjustments_of, check_set, held_warnings, margin_warnings
from lmmcli.pipeline.monitor import monitor
from lmmcli.pipeline.netting_sets import SetResult
from lmmcli.simulation.runner import Runner

FEW_TRAINING_PATHS = 4096

REFINEMENTS = 2
"""How often, at most, a set is measured again on closer dates."""


def price_first(batch: PricingBatch) -> None:
    """This runs the checks of `price`, fits the exercise rules, and values the flows that a profile is held to."""
    batch.method = replace(batch.method, target_error=None, detail=True)
    for deal in batch.deals:
        deal.at_spread = None  # no OAS is wanted
    batch.run(Analytics())


@dataclass(eq=False)
class ExposureBatch:
    """Sets on the same paths. With two currencies, a deal that needs only one is still trained in that one alone."""

    shared: PricingBatch  # whose model and settings give the paths
    run: int
    batches: Sequence[PricingBatch]  # those that the deals were admitted to
    credit: CreditSource
    netting_sets: list[SetResult] = field(default_factory=list)
    _path_warnings: dict[SetResult, list[str]] = field(default_factory=dict)  # of each set's latest profiles

    def prepare(self) -> tuple[ExposureDates, dict[str, InputError]]:
        """Lays the credit file out on the market before anything is simulated.

        Returns its dates, and the fault of each counterparty that has no curve, whose sets fail. Any other is raised.
        """
        market = self.calibrated.market
        dates = self.credit.dates(market.clock, _maturity(self.netting_sets))
        curves = self.credit.default_curves(market.clock, market.curves.discount.discount)
        for netting_set in self.netting_sets:
            counterparty = netting_set.agreement.counterparty or ""
            netting_set.run = self.run
            netting_set.measure = self.shared.settings.measure
            netting_set.own_curve = curves.own
            netting_set.counterparty_curve = curves.counterparties.get(counterparty)
            if counterparty in curves.faults:
                netting_set.error = netting_set.error or str(curves.faults[counterparty])
        return dates, curves.faults

    @property
    def calibrated(self) -> PricingModel:
        return self.shared.calibrated

    def measure(self, dates: ExposureDates, runner: Runner) -> None:
        """The deals have been priced. Where the credit file has credit and no dates, `dates` are only the quarters."""
        terms = self.credit.terms
        sound = [netting_set for netting_set in self.netting_sets if netting_set.sound_deals]
        if terms.dates or not (terms.own or terms.counterparties):
            self._measure(sound, dates, runner)
        else:
            by_pieces: dict[int, list[SetResult]] = {}
            for netting_set in sound:
                by_pieces.setdefault(pieces_of_a_quarter(_maturity([netting_set])), []).append(netting_set)
            for pieces, alike in by_pieces.items():
                self._until_converged(alike, closer_dates(dates, pieces, _maturity(alike)), runner)
        for netting_set in sound:
            check_set(netting_set, dates_were_given=bool(terms.dates))
            netting_set.warnings += self._path_warnings.get(netting_set, [])

    def _until_converged(self, netting_sets: list[SetResult], dates: ExposureDates, runner: Runner) -> None:
        """A set whose exposure ends long before its last payment needs closer dates than its life suggests."""
        self._measure(netting_sets, dates, runner)
        for _ in range(REFINEMENTS):
            steps = len(dates.times) - 1
            misses = {each: [adjustment.misses for adjustment in adjustments_of(each)] for each in netting_sets}
            netting_sets = [each for each in netting_sets if cuts_needed(steps, misses[each]).max(initial=1) > 1]
            cuts = cuts_needed(steps, (one for each in netting_sets for one in misses[each]))
            if not netting_sets or cuts.sum() > limits.EXPOSURE_DATES:
                return
            dates = dates.cut(cuts, until=_maturity(netting_sets))
            self._measure(netting_sets, dates, runner)

    def _measure(self, netting_sets: Sequence[SetResult], dates: ExposureDates, runner: Runner) -> None:
        deals = _sound_deals(netting_sets)
        paths = self.shared.settings.paths
        monitor().say("detail", f"valuing {len(deals)} deals on {len(dates.times)} dates and {paths:,} paths")
        labels = dates.labels
        for netting_set in netting_sets:
            netting_set.labels = labels
            netting_set.netted = None
        values: dict[DealResult, FutureValue] = {}
        for run in sorted({deal.run for deal in deals}):
            values |= self._trained(self.batches[run], deals, dates, runner)

        def add_profiles(some: Sequence[DealResult]) -> None:
            self._add_profiles(netting_sets, {deal: values[deal] for deal in some}, dates, runner)

        each_alone_if_need_be(_sound_deals(netting_sets), add_profiles)
        for netting_set in netting_sets:  # one whose deals had to be taken apart has no total yet
            if netting_set.netted is None and netting_set.sound_deals == netting_set.deals:
                try:
                    add_profiles(netting_set.deals)
                except MemoryError:
                    netting_set.error = "its deals do not fit in memory together; give fewer dates, or fewer --threads"

    def _trained(
        self, batch: PricingBatch, deals: Sequence[DealResult], dates: ExposureDates, runner: Runner
    ) -> dict[DealResult, FutureValue]:
        """Those of the deals that are in this batch, and do not fail."""
        wanted = set(deals)
        values = {}
        for deal, product in zip(batch.deals, batch.products, strict=True):
            if deal in wanted:
                with failing([deal]):
                    assert deal.valuation is not None
                    check_reaches(self.shared.simulator, product.product)
                    value = replace(FutureValue.of(product, batch.simulator, dates), rule=deal.valuation.rule)
                    training_bytes(value, batch.method)
                    values[deal] = value
        if batch.method.training_paths < FEW_TRAINING_PATHS and any(value.pending for value in values.values()):
            monitor().say(
                "warning",
                f"values fitted on {batch.method.training_paths} paths are noisy, which overstates exposure; "
                f"give training_paths of {FEW_TRAINING_PATHS} or more",
            )

        def fit(some: Sequence[DealResult]) -> None:
            unfitted = [values[deal] for deal in some]
            fitted = trained(unfitted, batch.simulator, dates.times, method=batch.method, runner=runner)
            values.update(zip(some, fitted, strict=True))

        each_alone_if_need_be(list(values), fit)
        return values

    def _add_profiles(
        self, results: Sequence[SetResult], values: dict[DealResult, FutureValue], dates: ExposureDates, runner: Runner
    ) -> None:
        """Of the deals in `values`, and of each set that has no others."""
        members = {result: deals for result in results if (deals := [deal for deal in result.deals if deal in values])}
        netting_sets = [
            NettingSet([values[deal] for deal in deals], [deal.position for deal in deals], result.agreement.collateral)
            for result, deals in members.items()
        ]
        by_set = profiles(
            netting_sets, self.shared.simulator, dates, quantile=self.credit.terms.quantile, runner=runner
        )
        for (result, deals), netting_set, found in zip(members.items(), netting_sets, by_set, strict=True):
            for deal, profile in zip(deals, found.deals, strict=True):
                result.alone[deal] = profile
                if not profile.is_finite:
                    deal.fail("it has no finite value, as rates have exploded; lower the vols or raise the shift")
            if result.sound_deals == result.deals == deals:
                result.netted = found.netted
                self._path_warnings[result] = margin_warnings(netting_set, result.labels) + held_warnings(found.held)


def _sound_deals(netting_sets: Sequence[SetResult]) -> list[DealResult]:
    return [deal for netting_set in netting_sets for deal in netting_set.sound_deals]


def _maturity(netting_sets: Sequence[SetResult]) -> float:
    return max((last_payment(deal.product) for deal in _sound_deals(netting_sets) if deal.product), default=0.0)


def exposure_batches(
    netting_sets: list[SetResult], batches: list[PricingBatch], credit: CreditSource
) -> list[ExposureBatch]:
    """A deal that cannot be on its set's paths fails."""
    by_run: dict[int, ExposureBatch] = {}
    for netting_set in netting_sets:
        if not (deals := netting_set.sound_deals):
            continue
        lead = next((deal for deal in deals if batches[deal.run].calibrated.cross_currency), deals[0])
        shared = batches[lead.run]
        for deal in deals:
            if fault := _why_apart(deal, batches[deal.run], lead, shared):
                deal.fail(f"it cannot be netted with {lead.entry.id}, as {fault}")
        by_run.setdefault(lead.run, ExposureBatch(shared, lead.run, batches, credit)).netting_sets.append(netting_set)
    return list(by_run.values())


def _why_apart(deal: DealResult, batch: PricingBatch, lead: DealResult, shared: PricingBatch) -> str | None:
    if deal.market != lead.market:
        return f"that is on the market {lead.market}; give both one market file, with two currencies if need be"
    if batch.calibrated is not shared.calibrated and batch.calibrated is not shared.calibrated.domestic:
        return "each has a model fitted for itself; take out `model` and `instruments: deal`"
    if batch.settings != shared.settings:
        return "their files' `simulation` blocks differ; make them alike, or give the flags"
    return None
