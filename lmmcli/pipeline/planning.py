"""Sorts deals into batches that share a model and settings."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.files.archive import Archive
from lmmcli.files.book_entries import BookEntry
from lmmcli.files.readers.text import refusal
from lmmcli.files.schemas.deals.notes import AnyNote
from lmmcli.files.schemas.exercise import ExerciseBlock
from lmmcli.files.schemas.runs import settings_and_method
from lmmcli.pipeline.batch import Analytics, PricingBatch
from lmmcli.pipeline.deal_result import DealResult
from lmmcli.pipeline.market_models import MarketModels
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.monitor import monitor
from lmmcli.pipeline.resolving import MarketFiles, lay_out
from lmmcli.pipeline.rows.audit import run_record
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_paths import needs_two_currencies
from lmmcli.products.american import SAMPLES
from lmmcli.products.closed_form_terms import SwaptionTerms
from lmmcli.products.product import Product
from lmmcli.results.audit import RunRecord
from lmmcli.simulation.runner import Runner
from lmmcli.simulation.settings import SimulationSettings


@dataclass(kw_only=True)
class BatchPlanner:
    """Takes in the deals of a run one by one, and finds each its market, its model and its batch."""

    markets: MarketFiles
    flags: dict[str, Any]  # keys of a `simulation` block, which beat the deal files'
    analytics: Analytics
    archive: Archive | None
    runner: Runner
    models: dict[MarketSource, MarketModels] = field(default_factory=dict)
    batches: list[PricingBatch] = field(default_factory=list)
    runs: list[RunRecord] = field(default_factory=list)  # one for each batch
    _places: dict[tuple[PricingModel, SimulationSettings, ValuationSettings], int] = field(default_factory=dict)
    _fits_each_deal: dict[tuple[MarketSource, int], bool] = field(default_factory=dict)
    _has_noted_window: bool = False

    def __post_init__(self) -> None:
        """An archive's settings beat a deal file's, but a flag that says otherwise is a mistake."""
        if self.archive is None:
            return
        for key, value in asdict(self.archive.settings).items():
            if self.flags.get(key, value) != value:
                written = f"with the default {key}" if value is None else f"with {key} {value}"
                message = f"the archive was written {written}; leave out --{key}, or write it again"
                raise refusal(self.archive.path, message)

    def admit(self, deal: DealResult) -> None:
        """Raises what fails this deal alone."""
        with suppress(MemoryError):
            return self._admit(deal)
        assert deal.entry.source is not None
        raise deal.entry.source.error(deal.out_of_memory, "deals", deal.entry.place)

    def _admit(self, deal: DealResult) -> None:
        entry = deal.entry
        source = self.markets.of(entry)
        if source not in self.models:
            self.models[source] = MarketModels(source, self.runner, self.archive)
        product = lay_out(entry, source)
        deal.product = product
        deal.warnings += map(str, entry.warnings_on(source.markets))
        if isinstance(entry.deal, AnyNote):
            deal.at_spread = partial(entry.deal.at_spread, source.markets)
        deal.warnings += product.warnings
        self._note_sampled_window(entry)
        deal.market = str(source.path)
        deal.currency = source.home.market.clock.conventions.currency

        coterminals = self._coterminals(entry, source, product)
        whole_model = self.models[source].calibrated(entry.head, entry.source, coterminals)
        calibrated = whole_model if needs_two_currencies(product) or self.archive else whole_model.domestic
        settings, method = self._settings(entry)
        key = (calibrated, settings, method)
        with entry.located():
            if key not in self._places:
                batch = PricingBatch(calibrated, settings, method, runner=self.runner, archive=self.archive)
                self._places[key] = len(self.batches)
                self.batches.append(batch)
                self.runs.append(
                    run_record(source, whole_model, settings=settings, method=method, archive=self.archive)
                )
            deal.run = self._places[key]
            self.batches[deal.run].admit(deal)

    def _note_sampled_window(self, entry: BookEntry) -> None:
        """Once in a run."""
        blocks = [block for block in vars(entry.deal).values() if isinstance(block, ExerciseBlock)]
        if self._has_noted_window or not any(block.is_sampled_unasked for block in blocks):
            return
        self._has_noted_window = True
        monitor().say(
            "note",
            f"an American window of more than {SAMPLES} days is priced on about {SAMPLES} of them, which can "
            "understate the option by 0.3%; `every` sets a shorter step",
        )

    def _coterminals(self, entry: BookEntry, source: MarketSource, product: Product) -> SwaptionTerms | None:
        """The deal's co-terminal swaptions, if its calibration says `instruments: deal`."""
        key = (source, id(entry.head))
        if key not in self._fits_each_deal:
            self._fits_each_deal[key] = source.spec(entry.head, entry.source).instruments == "deal"
        terms = product.closed_form
        if self._fits_each_deal[key] and isinstance(terms, SwaptionTerms) and terms.swaps.times.max() > 0:
            return terms
        return None

    def _settings(self, entry: BookEntry) -> tuple[SimulationSettings, ValuationSettings]:
        in_file = entry.head.simulation.given if entry.head and entry.head.simulation else {}
        settings, method = settings_and_method(in_file | self.flags)
        method = replace(method, detail=self.analytics.detail, boundary=self.analytics.charts)
        if self.archive:
            return self.archive.settings, replace(method, target_error=None)
        return settings, method
