"""Sorts deals into batches that share a model and settings."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from lmmcli.files import parameters
from lmmcli.files.archive import Archive
from lmmcli.files.books import Entry
from lmmcli.files.schemas.runs import settings_and_method
from lmmcli.files.text import refusal
from lmmcli.pipeline.audit import market_record
from lmmcli.pipeline.batch import Batch
from lmmcli.pipeline.monitor import Result, monitor
from lmmcli.pipeline.resolving import MarketFiles, lay_out
from lmmcli.pipeline.results import Outcome
from lmmcli.pipeline.worlds import Loaded
from lmmcli.pricing.claim import Method, needs_two_currencies
from lmmcli.pricing.world import AnyWorld
from lmmcli.products.base import Europeans, Product
from lmmcli.simulation.runner import Runner
from lmmcli.simulation.settings import Settings


@dataclass
class Plan:
    markets: MarketFiles
    flags: dict[str, Any]
    detail: bool
    archive: Archive | None
    runner: Runner
    batches: list[Batch] = field(default_factory=list)
    runs: list[Result] = field(default_factory=list)  # the audit record of each batch
    _places: dict[tuple[AnyWorld, Settings, Method], int] = field(default_factory=dict)
    _fits_each_deal: dict[tuple[Loaded, int], bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """An archive's settings beat a deal file's, but a flag that says otherwise is a mistake."""
        if self.archive is None:
            return
        for key, value in asdict(self.archive.settings).items():
            if self.flags.get(key, value) != value:
                written = f"with the default {key}" if value is None else f"with {key} {value}"
                message = f"the archive was written {written}; leave out --{key}, or write it again"
                raise refusal(self.archive.path, message)

    def admit(self, outcome: Outcome) -> None:
        """Raises what fails this deal alone."""
        entry = outcome.entry
        loaded = self.markets.of(entry)
        outcome.product = product = lay_out(entry, loaded)
        outcome.market, outcome.currency = str(loaded.path), loaded.home.market.clock.conventions.currency
        own = self._own_instruments(entry, loaded, product)
        whole = loaded.world(self.runner, entry.head, entry.source, own, self.archive)
        world = whole if needs_two_currencies(product) or self.archive else whole.domestic
        settings, method = self._settings(entry)
        key = (world, settings, method)
        with entry.located():
            if key not in self._places:
                self.batches.append(Batch(world, settings, method, self.runner, self.archive))
                self.runs.append(self._record(loaded, whole, settings, method))
                self._places[key] = len(self.batches) - 1
            outcome.run = self._places[key]
            self.batches[outcome.run].admit(outcome)

    def _own_instruments(self, entry: Entry, loaded: Loaded, product: Product) -> Europeans | None:
        """The deal's co-terminal swaptions, if its calibration says `instruments: deal`."""
        key = (loaded, id(entry.head))
        if key not in self._fits_each_deal:
            self._fits_each_deal[key] = loaded.spec(entry.head, entry.source).instruments == "deal"
        form = product.closed_form
        if self._fits_each_deal[key] and isinstance(form, Europeans) and form.swaps.times.max() > 0:
            return form
        return None

    def _settings(self, entry: Entry) -> tuple[Settings, Method]:
        given = entry.head.simulation.given if entry.head and entry.head.simulation else {}
        settings, method = settings_and_method(given | self.flags)
        method = replace(method, detail=self.detail, boundary=monitor().charts)
        if self.archive:
            return self.archive.settings, replace(method, target_error=None)
        return settings, method

    def _record(self, loaded: Loaded, world: AnyWorld, settings: Settings, method: Method) -> Result:
        return {
            **market_record(loaded),
            "model_fingerprint": parameters.model_fingerprint(world),
            **asdict(settings),
            **{key: value for key, value in asdict(method).items() if key not in ("detail", "boundary")},
            "archive": str(self.archive.path) if self.archive else None,
        }
