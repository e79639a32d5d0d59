"""`lmm price`, and `lmm validate`, which stops short of calibrating."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from lmmcli.calibration.methods import method_of
from lmmcli.errors import CalibrationError, InputError, Problem
from lmmcli.files import parameters
from lmmcli.files.archive import Archive
from lmmcli.files.books import DOCUMENTS, Book, Entry
from lmmcli.files.inputs import Input
from lmmcli.files.schemas.runs import ScenarioFile, settings_and_method
from lmmcli.pipeline.batch import Batch, Wanted
from lmmcli.pipeline.calibrating import audit
from lmmcli.pipeline.monitor import OUTPUT_FORMAT, Result, checked_settings, monitor, running
from lmmcli.pipeline.results import Outcome, totals
from lmmcli.pipeline.worlds import Loaded
from lmmcli.pricing.claim import Method, check_horizon, needs_two_currencies, observables_of
from lmmcli.pricing.world import AnyWorld, Scenario
from lmmcli.products.base import Europeans, Product
from lmmcli.simulation.recording import Simulation, shapes
from lmmcli.simulation.runner import Runner
from lmmcli.simulation.settings import Settings
from lmmcli.version import __version__

Name = str | PathLike[str]


@dataclass
class _Markets:
    """Each market file is read once, and fails the same way for all of its deals."""

    override: Path | None
    read: dict[Path, Loaded | InputError] = field(default_factory=dict)

    def of(self, entry: Entry) -> Loaded:
        assert entry.source is not None
        path = self.override or entry.market
        if path is None:
            raise InputError([entry.source.problem("no market is named; give `market`, or --market", ("market",))])
        if not self.override and not path.is_file():
            key = (
                ("market",)
                if entry.head and entry.head.market and entry.source.beside(entry.head.market) == path
                else ("deals", entry.place)
            )
            raise InputError(
                [entry.source.problem(f"there is no market file {path}; paths are relative to this file", key)]
            )
        if path.resolve() not in self.read:
            try:
                self.read[path.resolve()] = Loaded.read(path)
            except InputError as error:
                self.read[path.resolve()] = error
        found = self.read[path.resolve()]
        if isinstance(found, InputError):
            raise found
        return found

    def resolve(self, entry: Entry) -> tuple[Loaded, Product]:
        if entry.error:
            raise entry.error
        assert entry.source is not None and entry.deal is not None
        loaded = self.of(entry)
        with entry.source.located("deals", entry.place):
            markets, product = loaded.markets, entry.deal.build(loaded.markets)
            grids = [
                market.grid
                for market in (markets.domestic, markets.foreign if needs_two_currencies(product) else None)
                if market
            ]
            check_horizon(list(observables_of(product).observables), grids)
        return loaded, product


def _read_scenarios(path: Path) -> tuple[list[Scenario], dict[str, str]]:
    source = Input.read(path)
    with source.located():
        return source.check(ScenarioFile.model_validate).build(), source.files


def price(
    deals: Name | Sequence[Name],
    *,
    market: Name | None = None,
    archive: Name | None = None,
    bounds: bool = False,
    greeks: bool = False,
    bdt: bool = False,
    scenarios: Name | None = None,
    detail: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    table_options: dict[str, str] | None = None,
    **simulation: Any,
) -> Result:
    """Price deal files, deal tables or folders of them. Keywords from a `simulation` block beat the files'.

    A deal that fails has the status "error" in the result. If none could be priced, the error is raised instead.
    """
    flags, book = checked_settings(simulation), Book(dict(table_options or {}))
    book.add([Path(deals)] if isinstance(deals, str | PathLike) else [Path(each) for each in deals])
    for path in book.skipped:
        monitor().say("note", f"{path} holds no deals, and is passed over")
    moves, files = _read_scenarios(Path(scenarios)) if scenarios else ([], {})
    if archive and (scheduler or flags.get("target_error")):
        raise InputError(
            [
                Problem(
                    "an archive is a fixed set of paths on this disk; leave out --scheduler and --target-error",
                    "--archive",
                )
            ]
        )
    stored = Archive.open(Path(archive)) if archive else None
    markets, outcomes = _Markets(Path(market) if market else None), [Outcome(entry) for entry in book.entries]
    with running(threads, scheduler) as runner:
        plan = _Plan(markets, flags, detail, stored, runner)
        for outcome in outcomes:
            try:
                plan.admit(outcome)
            except (InputError, CalibrationError) as error:
                outcome.error = error
        for batch in plan.batches.values():
            if batch.claims:
                monitor().say("detail", f"pricing {len(batch.claims)} deals on {batch.settings.paths:,} paths")
                batch.run(Wanted(bounds, greeks, bdt, moves))
    _raise_if_none_priced(outcomes)
    used = [loaded for loaded in markets.read.values() if isinstance(loaded, Loaded)]
    return {
        "format": OUTPUT_FORMAT,
        "version": __version__,
        "results": [outcome.result() for outcome in outcomes],
        "totals": totals(outcomes),
        "runs": plan.runs,
        "inputs": audit(
            book.files | files | {name: digest for loaded in used for name, digest in loaded.files.items()}
        ),
        "warnings": [f"{loaded.path}: {warning}" for loaded in used for warning in loaded.warnings],
    }


def _raise_if_none_priced(outcomes: Sequence[Outcome]) -> None:
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if len(errors) < len(outcomes):
        return
    if errors and all(isinstance(error, CalibrationError) for error in errors):
        raise CalibrationError("\n".join(dict.fromkeys(map(str, errors))))
    problems = (
        each
        for error in errors
        for each in (error.problems if isinstance(error, InputError) else [Problem(str(error))])
    )
    raise InputError(
        dict.fromkeys(problems) or [Problem("there are no deals here; give deal files, or a folder that has some")]
    )


@dataclass
class _Plan:
    """Sorts deals into batches that share a model and settings."""

    markets: _Markets
    flags: dict[str, Any]
    detail: bool
    archive: Archive | None
    runner: Runner
    batches: dict[tuple[AnyWorld, Settings, Method], Batch] = field(default_factory=dict)
    runs: list[Result] = field(default_factory=list)
    _own_fit: dict[tuple[Loaded, int], bool] = field(default_factory=dict)

    def admit(self, outcome: Outcome) -> None:
        entry = outcome.entry
        loaded, product = self.markets.resolve(entry)
        assert entry.source is not None and entry.head is not None
        outcome.product, outcome.market, outcome.currency = (
            product,
            str(loaded.path),
            loaded.home.market.clock.conventions.currency,
        )
        if (loaded, id(entry.head)) not in self._own_fit:
            self._own_fit[loaded, id(entry.head)] = loaded.spec(entry.head, entry.source).instruments == "deal"
        form = product.closed_form
        own = (
            form
            if self._own_fit[loaded, id(entry.head)] and isinstance(form, Europeans) and form.swaps.times.max() > 0
            else None
        )
        whole = loaded.world(self.runner, entry.head, entry.source, own)
        world = whole if needs_two_currencies(product) or self.archive else whole.domestic
        settings, method = settings_and_method(
            (entry.head.simulation.given if entry.head.simulation else {}) | self.flags
        )
        method = replace(method, detail=self.detail, boundary=monitor().charts)
        if self.archive:
            settings, method = self._archived_settings(self.archive), replace(method, target_error=None)
        with entry.source.located("deals", entry.place):
            if (world, settings, method) not in self.batches:
                identity = parameters.identity(loaded.inputs, whole)
                stored = self.archive
                replay = (stored, self._archived_source(stored, identity, world, loaded)) if stored else None
                self.batches[world, settings, method] = Batch(world, settings, method, self.runner, replay)
                options = {key: value for key, value in asdict(method).items() if key not in ("detail", "boundary")}
                about = {"market": str(loaded.path), "fingerprint": loaded.fingerprint, "parameters": identity}
                self.runs.append(
                    about | asdict(settings) | options | {"archive": self.archive and str(self.archive.path)}
                )
            outcome.run = list(self.batches).index((world, settings, method))
            self.batches[world, settings, method].admit(outcome)

    def _archived_settings(self, archive: Archive) -> Settings:
        """They beat the deal file's, but a flag that says otherwise is a mistake."""
        for key, value in asdict(archive.settings).items():
            if self.flags.get(key, value) != value:
                raise InputError(
                    [
                        Problem(
                            f"the archive was written with {key} {value}; leave out --{key}, or write it again",
                            str(archive.path),
                        )
                    ]
                )
        return archive.settings

    def _archived_source(self, archive: Archive, identity: str, world: AnyWorld, loaded: Loaded) -> Simulation:
        if archive.identity != identity:
            message = (
                f"the archive belongs to other parameters than these deals' on {loaded.path}; write it again with "
                "`lmm simulate`"
            )
            raise InputError([Problem(message, str(archive.path))])
        source = world.source(archive.settings)
        archive.check(shapes(source, len(archive.times)))
        return source


def validate(
    paths: Sequence[Path], market: Path | None, table_options: dict[str, str]
) -> tuple[list[str], list[Problem]]:
    """A line for each file that is in order, and the problems of the rest. Deals are laid out on their markets."""
    markets, lines, problems = _Markets(market), [], list[Problem]()
    for path in paths:
        try:
            source = Input.read(path) if path.suffix.lower() in DOCUMENTS else None
            if source and source.key_of("scenarios"):
                lines.append(f"{path}: {len(_read_scenarios(path)[0])} scenarios")
            elif (
                source
                and not source.key_of("deals")
                and not (source.key_of("market") and not parameters.is_parameter_file(source))
            ):
                lines.append(_validate_market(path))
            else:
                book, found = Book(table_options), list[Problem]()
                book.add([path])
                for entry in book.entries:
                    try:
                        markets.resolve(entry)[0].spec(entry.head, entry.source)
                    except InputError as error:
                        found += error.problems
                if found or not book.entries:
                    raise InputError(found or [Problem("there are no deals here", str(path))])
                lines.append(f"{path}: {len(book.entries)} deal" + "s" * (len(book.entries) > 1))
        except InputError as error:
            problems += error.problems
    return lines, list(dict.fromkeys(problems))


def _validate_market(path: Path) -> str:
    """Some faults show only once the model is built. A fit with no solution is no fault of the file's form."""
    loaded, verdict = Loaded.read(path), ""
    try:
        with running(1) as runner:
            loaded.stored.world(loaded.inputs) if loaded.stored else loaded.calibrate(
                runner, replace(loaded.home.spec, correct_bias=False)
            )
    except CalibrationError as error:
        monitor().say("warning", str(error))
        verdict = ", but its calibration fails"
    market = loaded.home.market
    quotes = sum(len(block.vols) for block in market.quotes.blocks().values())
    return (
        f"{path}: a market of {market.grid.size} rates and {quotes} vol quotes, method "
        f"{method_of(market, loaded.home.spec)}{verdict}"
    )
