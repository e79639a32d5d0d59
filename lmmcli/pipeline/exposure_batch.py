"""Netting sets that share a model and settings, taken from their priced deals to their profiles."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from lmmcli import limits
from lmmcli.calibration.calibrated import CrossCurrencyModel
from lmmcli.counterparty.credit import DefaultCurve
from lmmcli.counterparty.dates import ExposureDates, closer_dates, cuts_needed, pieces_of_a_quarter
from lmmcli.counterparty.deals.future_value import FutureValue, check_reaches, last_payment
from lmmcli.counterparty.deals.training import trained, training_bytes
from lmmcli.counterparty.sets.checks import Adjustment, adjustments, deal_warnings, noise_warnings, spacing_warnings
from lmmcli.counterparty.sets.figures import Profile
from lmmcli.counterparty.sets.netting import NettingSet
from lmmcli.counterparty.sets.profiles import profiles
from lmmcli.errors import Message
from lmmcli.files.credit_files import CreditSource, DefaultCurves
from lmmcli.pipeline.batch import BatchDeal, DealFigures, PricingBatch
from lmmcli.pipeline.costs import exposure_cost
from lmmcli.pipeline.deals import BookDeal, alone, together
from lmmcli.pipeline.exposure_checks import held_warnings, margin_warnings, unseen_warnings
from lmmcli.pipeline.monitor import monitor
from lmmcli.pipeline.netting_sets import BookSet
from lmmcli.pipeline.sharing import by_groups
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.valuer import Valuer
from lmmcli.runtime.workers import WorkerDied
from lmmcli.simulation.protocols import PathSimulator

FEW_TRAINING_PATHS = 4096

REFINEMENTS = 2
"""A set is measured again on closer dates at most this often."""

FiguresByPlace = Mapping[int, DealFigures]

_EXPLODED = Message("not-finite", "it has no finite value, as rates have exploded; lower the vols or raise the shift")
_TOO_LARGE = Message("out-of-memory", "its deals do not fit in memory together; give fewer dates, or fewer --threads")


@dataclass(frozen=True, eq=False)
class SetFigures:
    """What is found of one netting set. Its deals are known by their places in the book."""

    labels: Sequence[str] = ()  # of its dates
    counterparty_curve: DefaultCurve | None = None
    own_curve: DefaultCurve | None = None
    alone: Mapping[int, Profile] = field(default_factory=dict)  # each deal's, with no collateral
    failures: Mapping[int, Message] = field(default_factory=dict)
    deal_warnings: Mapping[int, Sequence[Message]] = field(default_factory=dict)
    netted: Profile | None = None  # None unless every deal has a profile
    warnings: Sequence[Message] = ()
    errors: Sequence[Message] = ()  # why it has no figures, though its deals may have theirs

    @property
    def adjustments(self) -> list[Adjustment]:
        if self.netted is None:
            return []
        return list(adjustments(self.netted, list(self.alone.values()), self.counterparty_curve, self.own_curve))

    def joined(self, part: "SetFigures") -> "SetFigures":
        """These figures, with those of some more of its deals."""
        return replace(part, alone={**self.alone, **part.alone}, failures={**self.failures, **part.failures})

    def applied_to(self, deals: Iterable[BookDeal]) -> list[BookDeal]:
        """The set's deals, with the warnings and failures that were found here."""
        warned = [deal.warned(self.deal_warnings.get(deal.place, ())) for deal in deals]
        return [deal.failed(self.failures[deal.place]) if deal.place in self.failures else deal for deal in warned]


def on_shared_paths(netting_set: BookSet, batches: Sequence[PricingBatch]) -> BookSet:
    """The set with the run whose paths it takes. A deal that cannot be on those fails."""
    sound = netting_set.sound_deals
    if not sound:
        return netting_set
    lead = next(
        (deal for deal in sound if isinstance(batches[deal.run].valuer.calibrated, CrossCurrencyModel)), sound[0]
    )
    deals = []
    for deal in netting_set.deals:
        if deal.error is None and (fault := _why_apart(batches[deal.run], batches[lead.run])):
            deal = deal.failed(Message("not-supported", f"it cannot be netted with {lead.id}, as {fault}"))
        deals.append(deal)
    return replace(netting_set, deals=deals, run=lead.run)


def _why_apart(batch: PricingBatch, shared: PricingBatch) -> str | None:
    if batch.market != shared.market:
        return f"that is on the market {shared.market}; give both one market file, with two currencies if need be"
    if batch.valuer.calibrated not in (shared.valuer.calibrated, shared.valuer.calibrated.domestic):
        return "each has a model fitted for itself; take out `model` and `instruments: deal`"
    if batch.valuer.settings != shared.valuer.settings:
        return "their files' `simulation` blocks differ; make them alike, or give the flags"
    return None


@dataclass(frozen=True, eq=False)
class ExposureBatch:
    """Measures the sets of one run. With two currencies, a deal that needs only one is trained in that one alone."""

    run: int
    batches: Sequence[PricingBatch]  # of every run
    maturities: Mapping[int, float]  # each deal's last payment, by its place
    credit: CreditSource
    dates: ExposureDates  # only the quarters, where the credit file has credit and no dates
    curves: DefaultCurves

    @staticmethod
    def of(sets: Sequence[BookSet], batches: Sequence[PricingBatch], credit: CreditSource) -> "list[ExposureBatch]":
        """One for each run that has a set. The credit file is laid out on its market before anything is simulated."""
        maturities = {deal.place: last_payment(deal.simulated.product) for batch in batches for deal in batch.deals}
        by_run: dict[int, list[BookSet]] = {}
        for each in sets:
            if each.run is not None:
                by_run.setdefault(each.run, []).append(each)
        found = []
        for run, its_sets in by_run.items():
            market = batches[run].valuer.calibrated.market
            dates = credit.dates(market.clock, _maturity(its_sets, maturities))
            curves = credit.default_curves(market.clock, market.curves.discount.discount)
            found.append(ExposureBatch(run, batches, maturities, credit, dates, curves))
        return found

    @property
    def shared(self) -> Valuer:
        """The valuer whose model and settings give the paths."""
        return self.batches[self.run].valuer

    def measure(self, sets: Sequence[BookSet], priced: FiguresByPlace) -> dict[int, SetFigures]:
        """The figures of those of the sets that are this run's, by their places."""
        terms = self.credit.terms
        sets = [each for each in sets if each.run == self.run]
        sound = [each for each in sets if each.sound_deals]
        found: dict[BookSet, SetFigures] = {}
        if terms.dates or not (terms.own or terms.counterparties):
            found = self._on_dates(sound, self.dates, priced)
        else:
            by_pieces: dict[int, list[BookSet]] = {}
            for each in sound:
                by_pieces.setdefault(pieces_of_a_quarter(_maturity([each], self.maturities)), []).append(each)
            for pieces, alike in by_pieces.items():
                dates = closer_dates(self.dates, pieces, _maturity(alike, self.maturities))
                found |= self._until_converged(alike, dates, priced)
        return {each.place: self._checked(each, found.get(each, SetFigures()), priced) for each in sets}

    def _until_converged(
        self, sets: list[BookSet], dates: ExposureDates, priced: FiguresByPlace
    ) -> dict[BookSet, SetFigures]:
        """A set whose exposure ends long before its last payment needs closer dates than its life suggests."""
        found = self._on_dates(sets, dates, priced)
        for _ in range(REFINEMENTS):
            steps = len(dates.times) - 1
            misses = {each: [adjustment.misses for adjustment in found[each].adjustments] for each in sets}
            sets = [each for each in sets if cuts_needed(steps, misses[each]).max(initial=1) > 1]
            cuts = cuts_needed(steps, (one for each in sets for one in misses[each]))
            if not sets or cuts.sum() > limits.EXPOSURE_DATES:
                break
            dates = dates.cut(cuts, until=_maturity(sets, self.maturities))
            found |= self._on_dates(sets, dates, priced)
        return found

    def _on_dates(
        self, sets: Sequence[BookSet], dates: ExposureDates, priced: FiguresByPlace
    ) -> dict[BookSet, SetFigures]:
        deals = [deal for each in sets for deal in each.sound_deals]
        paths = self.shared.settings.paths
        monitor().say("detail", f"valuing {len(deals)} deals on {len(dates.times)} dates and {paths:,} paths")
        labels = dates.labels
        places = {deal.place for deal in deals}
        answers: dict[int, FutureValue | Message] = {}
        for run in sorted({deal.run for deal in deals}):
            wanted = [deal for deal in self.batches[run].deals if deal.place in places]
            answers |= self._trained(wanted, self.batches[run].valuer, dates, priced)
        values = {place: value for place, value in answers.items() if isinstance(value, FutureValue)}
        failures = {place: failure for place, failure in answers.items() if isinstance(failure, Message)}

        found = dict.fromkeys(sets, SetFigures())
        profiles_of = partial(self._profiles, sets, values, dates)
        for some, parts in together([deal for deal in deals if deal.place in values], profiles_of):
            if isinstance(parts, Message):
                failures |= {deal.place: parts for deal in some}
            else:
                found |= {each: found[each].joined(part) for each, part in parts.items()}
        for each in sets:
            its_failures = {deal.place: failures[deal.place] for deal in each.deals if deal.place in failures}
            figures = found[each].joined(SetFigures(failures=its_failures)) if its_failures else found[each]
            if figures.netted is None and each.is_whole and not figures.failures:  # its deals had to be taken apart
                try:
                    figures = profiles_of(each.deals)[each]
                except (MemoryError, WorkerDied):
                    figures = replace(figures, errors=[_TOO_LARGE])
            curve = self.curves.counterparties.get(each.agreement.counterparty or "")
            found[each] = replace(figures, labels=labels, counterparty_curve=curve, own_curve=self.curves.own)
        return found

    def _trained(
        self, deals: Sequence[BatchDeal], valuer: Valuer, dates: ExposureDates, priced: FiguresByPlace
    ) -> dict[int, FutureValue | Message]:
        """The fitted value of each of these deals of one batch, or its failure."""
        work = partial(_fitted_values, self.shared.simulator, valuer, dates)
        ruled = [_RuledDeal(deal.id, deal.simulated, priced[deal.place].valuation.rule) for deal in deals]
        costs = [exposure_cost(deal.simulated, valuer) for deal in deals]
        answers = by_groups(valuer.runner, "Fitting deals", work, ruled, costs)
        training_paths = valuer.method.training_paths
        is_fitted = any(isinstance(value, FutureValue) and value.pending for value in answers)
        if training_paths < FEW_TRAINING_PATHS and is_fitted:
            message = (
                f"values fitted on {training_paths} paths are noisy, which overstates exposure; "
                f"give training_paths of {FEW_TRAINING_PATHS} or more"
            )
            monitor().say("warning", Message("few-training-paths", message))
        return {deal.place: answer for deal, answer in zip(deals, answers, strict=True)}

    def _profiles(
        self, sets: Sequence[BookSet], values: Mapping[int, FutureValue], dates: ExposureDates, some: Sequence[BookDeal]
    ) -> dict[BookSet, SetFigures]:
        """The profiles of some of the sets' deals, and of each set that has no others."""
        wanted = set(some)
        members = {each: deals for each in sets if (deals := [deal for deal in each.deals if deal in wanted])}
        netting_sets = [
            NettingSet(
                [values[deal.place] for deal in deals], [deal.position for deal in deals], each.agreement.collateral
            )
            for each, deals in members.items()
        ]
        quantile = self.credit.terms.quantile
        by_set = profiles(netting_sets, self.shared.simulator, dates, quantile=quantile, runner=self.shared.runner)
        labels = dates.labels
        found = {}
        for (each, deals), netting_set, its in zip(members.items(), netting_sets, by_set, strict=True):
            by_deal = {deal.place: profile for deal, profile in zip(deals, its.deals, strict=True)}
            failures = {place: _EXPLODED for place, profile in by_deal.items() if not profile.is_finite}
            found[each] = SetFigures(alone=by_deal, failures=failures)
            if len(deals) == len(each.deals) and not failures:
                warnings = margin_warnings(netting_set, labels) + held_warnings(its.held)
                found[each] = replace(found[each], netted=its.netted, warnings=warnings)
        return found

    def _checked(self, netting_set: BookSet, found: SetFigures, priced: FiguresByPlace) -> SetFigures:
        """The figures with their warnings, and with any fault of the counterparty's default curve."""
        fault = self.curves.faults.get(netting_set.agreement.counterparty or "")
        errors = found.errors or netting_set.errors or (fault.problems if fault else ())
        by_deal = {}
        for deal in netting_set.sound_deals:
            if deal.place not in found.failures:
                figures, profile = priced[deal.place], found.alone[deal.place]
                by_deal[deal.place] = deal_warnings(
                    figures.product, figures.valuation, profile, position=deal.position, labels=found.labels
                )
        warnings = []
        if found.netted is not None:
            its_adjustments = found.adjustments
            has_credit = bool(found.own_curve or found.counterparty_curve)
            remedy = "give closer `dates` in the credit file"
            if self.credit.terms.dates:
                remedy += ", or leave them out"
            unseen = unseen_warnings(found.netted, found.labels, has_credit)
            warnings += unseen or spacing_warnings(its_adjustments, remedy)
            warnings += noise_warnings(found.netted, list(found.alone.values()), its_adjustments)
        return replace(found, deal_warnings=by_deal, warnings=[*warnings, *found.warnings], errors=errors)


class _RuledDeal(NamedTuple):
    id: str
    simulated: SimulatedProduct
    rule: ExerciseRule | None


def _fitted_values(
    shared: PathSimulator, valuer: Valuer, dates: ExposureDates, deals: Sequence[_RuledDeal]
) -> list[FutureValue | Message]:
    def unfitted(deal: _RuledDeal) -> FutureValue:
        check_reaches(shared, deal.simulated.product)
        value = replace(FutureValue.of(deal.simulated, valuer.simulator, dates), rule=deal.rule)
        training_bytes(value, valuer.method)
        return value

    answers = [alone(deal, unfitted) for deal in deals]
    values = [value for value in answers if isinstance(value, FutureValue)]
    fitted = iter(trained(values, valuer.simulator, dates.times, method=valuer.method, runner=valuer.runner))
    return [next(fitted) if isinstance(value, FutureValue) else value for value in answers]


def _maturity(sets: Sequence[BookSet], maturities: Mapping[int, float]) -> float:
    return max((maturities[deal.place] for each in sets for deal in each.sound_deals), default=0.0)
