"""Sorts deals into batches that share a model and settings."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.errors import CalibrationError, InputError, Invalid, Message, message_of
from lmmcli.files.archive import Archive
from lmmcli.files.book_entries import BookEntry
from lmmcli.files.readers.text import refusal
from lmmcli.files.schemas.runs import settings_and_method
from lmmcli.pipeline.batch import BatchDeal, PricingBatch
from lmmcli.pipeline.deals import BookDeal, attempted, memory_blamed_on
from lmmcli.pipeline.market_models import MarketModels
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.monitor import monitor
from lmmcli.pipeline.resolving import MarketFiles, lay_out
from lmmcli.pipeline.sharing import Cost, by_groups
from lmmcli.pricing.settings import MANY_REGRESSORS, MORE_TRAINING_PATHS, ValuationSettings
from lmmcli.pricing.simulated_paths import needs_two_currencies
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.training import training_bytes
from lmmcli.pricing.valuer import Valuer
from lmmcli.products.closed_form_terms import SwaptionTerms
from lmmcli.products.exercise.dates import SAMPLES
from lmmcli.products.product import Product
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.archives.recording import shapes
from lmmcli.simulation.archives.replay import MissingDate, StoredPaths
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.trades.exercise import ExerciseBlock
from lmmcli.trades.terms import Deal, Markets

RESOLVING_SECONDS = 2e-3
"""Roughly what it takes to lay a deal out."""


@dataclass(frozen=True, eq=False)
class Run:
    """What one batch is priced with, for the result to record."""

    source: MarketSource
    whole_model: PricingModel  # with any second currency, even if the batch needs none
    valuer: Valuer


class _Trade(NamedTuple):
    id: str
    terms: Deal
    market: int  # its place among the book's


def _resolved(markets: Sequence[Markets], trades: Sequence[_Trade]) -> list[Product | Message]:
    return [attempted(partial(trade.terms.resolve, markets[trade.market])) for trade in trades]


@dataclass(kw_only=True)
class BatchPlanner:
    """Takes in the deals of a run one by one, and finds each its market, its model and its batch."""

    markets: MarketFiles
    flags: dict[str, Any]  # keys of a `simulation` block, which beat the deal files'
    runner: Runner
    archive: Archive | None = None
    group_by: Sequence[str] = ()
    detail: bool = False  # value each flow too
    boundary: bool = False  # find the swap rate at which each date is exercised
    models: dict[MarketSource, MarketModels] = field(default_factory=dict)
    runs: list[Run] = field(default_factory=list)
    _members: list[list[BatchDeal]] = field(default_factory=list)  # of each run
    _places: dict[tuple[PricingModel, SimulationSettings, ValuationSettings], int] = field(default_factory=dict)
    _fits_each_deal: dict[tuple[MarketSource, int], bool] = field(default_factory=dict)
    _has_noted_window: bool = False

    def __post_init__(self) -> None:
        """An archive's settings beat a deal file's, but a flag that says otherwise is a mistake."""
        if self.archive is None:
            return
        self.runner = self.runner.here()  # its paths are read by this process
        for key, value in asdict(self.archive.settings).items():
            if self.flags.get(key, value) != value:
                written = f"with the default {key}" if value is None else f"with {key} {value}"
                message = f"the archive was written {written}; leave out --{key}, or write it again"
                raise refusal(self.archive.path, message, code="archive-mismatch")

    def afresh(self) -> "BatchPlanner":
        """A planner with these markets and models, but no deals yet."""
        return replace(self, runs=[], _members=[], _places={})

    def admit_all(self, entries: Sequence[BookEntry]) -> list[BookDeal]:
        """The first deal is taken alone, so that its market is calibrated while workers start, or lay out the rest."""
        if not entries:
            return []
        admit_first, rest = partial(self.admit, entries[0], 0), entries[1:]
        if self.runner.worker_count:
            resolved, first = self.runner.both(self._resolving(rest), admit_first)
        else:
            first = admit_first()
            self.runner.expect(RESOLVING_SECONDS * len(rest))
            resolved = self._resolving(rest)() if self.runner.worker_count else {}
        return [first, *(self.admit(entry, place, resolved.get(entry)) for place, entry in enumerate(rest, 1))]

    def _resolving(self, entries: Sequence[BookEntry]) -> Callable[[], dict[BookEntry, Product | Message]]:
        """Reads the deals' markets, and gives a call that lays the deals out on the workers."""
        places: dict[MarketSource, int] = {}
        trades = {}
        for entry in entries:
            with suppress(InputError):  # which `admit` meets again
                market = places.setdefault(self.markets.of(entry), len(places))
                assert entry.deal is not None
                trades[entry] = _Trade(entry.id, entry.deal, market)
        work = partial(_resolved, [source.markets for source in places])
        costs = [Cost(RESOLVING_SECONDS)] * len(trades)

        def resolved() -> dict[BookEntry, Product | Message]:
            found = by_groups(self.runner, "Laying out", work, list(trades.values()), costs)
            return dict(zip(trades, found, strict=True))

        return resolved

    def admit(self, entry: BookEntry, place: int, resolved: Product | Message | None = None) -> BookDeal:
        """The deal in its batch; or with its error, and as much as was known of it by then."""
        deal = BookDeal(entry, place)
        if isinstance(resolved, Message) and resolved.code == "worker-died":
            return deal.failed(resolved)
        try:
            with memory_blamed_on(deal):
                source = self._market(entry)
                # Any other fault is met again here, where its file and line are known.
                product = lay_out(entry, source, None if isinstance(resolved, Message) else resolved)
                deal = self._on_market(deal, source, product)
                deal = replace(deal, run=self._run(entry, source, product))
                self._members[deal.run].append(self._member(deal, product))
        except (InputError, CalibrationError) as error:
            return replace(deal, error=error)
        except Invalid as error:
            return deal.failed(message_of(error))
        return deal

    def take_batches(self) -> list[PricingBatch]:
        """One batch for each run. The planner keeps none, so that each can be let go once it is priced."""
        members, self._members = self._members, []
        return [
            PricingBatch(str(run.source.path), run.source.markets, run.valuer, deals)
            for run, deals in zip(self.runs, members, strict=True)
        ]

    def _market(self, entry: BookEntry) -> MarketSource:
        source = self.markets.of(entry)
        if source not in self.models:
            self.models[source] = MarketModels(source, self.runner, self.archive)
        return source

    def _on_market(self, deal: BookDeal, source: MarketSource, product: Product) -> BookDeal:
        """The deal with its currency, and the warnings of its terms."""
        self._note_sampled_window(deal.entry)
        return replace(
            deal,
            market=str(source.path),
            currency=source.home.market.clock.conventions.currency,
            warnings=(*deal.entry.warnings_on(source.markets), *product.warnings),
        )

    def _note_sampled_window(self, entry: BookEntry) -> None:
        """The note is said once in a run."""
        blocks = [block for block in vars(entry.deal).values() if isinstance(block, ExerciseBlock)]
        if self._has_noted_window or not any(block.is_sampled_unasked for block in blocks):
            return
        self._has_noted_window = True
        monitor().say(
            "note",
            f"an American window of more than {SAMPLES} days is priced on about {SAMPLES} of them, which can "
            "understate the option by 0.3%; `every` sets a shorter step",
        )

    def _run(self, entry: BookEntry, source: MarketSource, product: Product) -> int:
        """The place of the run that has the deal's model and settings. The first such deal starts it."""
        coterminals = self._coterminals(entry, source, product)
        whole_model = self.models[source].calibrated(entry.head, entry.source, coterminals)
        calibrated = whole_model if needs_two_currencies(product) or self.archive else whole_model.domestic
        key = (calibrated, *self._settings(entry, product))
        if key not in self._places:
            with entry.located():
                valuer = self._valuer(*key)
            self._places[key] = len(self.runs)
            self.runs.append(Run(source, whole_model, valuer))
            self._members.append([])
        return self._places[key]

    def _coterminals(self, entry: BookEntry, source: MarketSource, product: Product) -> SwaptionTerms | None:
        """The deal's co-terminal swaptions, if its calibration says `instruments: deal`."""
        key = (source, id(entry.head))
        if key not in self._fits_each_deal:
            self._fits_each_deal[key] = source.spec(entry.head, entry.source).instruments == "deal"
        terms = product.closed_form
        if self._fits_each_deal[key] and isinstance(terms, SwaptionTerms) and terms.swaps.times.max() > 0:
            return terms
        return None

    def _settings(self, entry: BookEntry, product: Product) -> tuple[SimulationSettings, ValuationSettings]:
        in_file = entry.head.simulation.given if entry.head and entry.head.simulation else {}
        has_many = product.exercise_right and len(product.exercise_right.regressors) >= MANY_REGRESSORS
        defaults = {"training_paths": MORE_TRAINING_PATHS} if has_many else {}
        settings, method = settings_and_method(defaults | in_file | self.flags)
        method = replace(method, detail=self.detail, boundary=self.boundary)
        if self.archive:
            return self.archive.settings, replace(method, target_error=None)
        return settings, method

    def _valuer(self, calibrated: PricingModel, settings: SimulationSettings, method: ValuationSettings) -> Valuer:
        valuer = Valuer(calibrated, settings, method, self.runner)
        simulator = valuer.simulator  # which refuses settings that the model cannot have
        if self.archive is None:
            return valuer
        layout = shapes(simulator, len(self.archive.times))
        self.archive.check(layout)
        stored_paths = StoredPaths(simulator, self.archive.times, partial(self.archive.read, layout))
        return replace(valuer, stored_paths=stored_paths)

    def _member(self, deal: BookDeal, product: Product) -> BatchDeal:
        """The deal as its batch holds it. One that is too large to train, or that an archive lacks, is refused."""
        valuer = self.runs[deal.run].valuer
        with deal.entry.located():
            simulated = valuer.prepare(product)
            if simulated.exercise_right:
                training_bytes(simulated, valuer.method)
            self._check_archive_has(simulated, deal.entry, valuer)
        assert deal.entry.deal is not None
        group = deal.group(self.group_by)
        return BatchDeal(deal.id, deal.place, deal.position, group, simulated, deal.entry.deal, deal.warnings)

    def _check_archive_has(self, simulated: SimulatedProduct, entry: BookEntry, valuer: Valuer) -> None:
        if not (self.archive and valuer.stored_paths):
            return
        try:
            valuer.stored_paths.places(np.concatenate([observable.times for observable in simulated.observables]))
        except MissingDate as missing:
            date = valuer.calibrated.market.clock.label_of_time(missing.time)
            raise Invalid(
                f"the archive {self.archive.path} lacks this deal's date {date}; "
                f"write one with `lmm simulate MARKET --deals {entry.file}`",
                code="archive-mismatch",
            ) from None
