"""`lmm simulate`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmmcli.arrays import Floats
from lmmcli.errors import InputError, Invalid, Message
from lmmcli.files import archive, parameter_files
from lmmcli.files.atomic import check_writable
from lmmcli.files.books import Book
from lmmcli.files.readers.text import FileOrData
from lmmcli.files.replacements import Replacements
from lmmcli.pipeline.arguments import PATH_SETTINGS, checked_settings, refuse_to_replace_inputs, refuse_to_share
from lmmcli.pipeline.market_models import MarketModels
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.monitor import announce, monitor
from lmmcli.pipeline.resolving import lay_out
from lmmcli.pipeline.rows import audit
from lmmcli.pipeline.running import running
from lmmcli.pricing.simulated_paths import observables_of
from lmmcli.results.paths import SimulateExtras, SimulateResult
from lmmcli.simulation.archives.recording import Recorder, grid_arrays, recording_blocks, recording_times, shapes
from lmmcli.simulation.archives.replay import Arrays
from lmmcli.simulation.archives.summaries import Fans, MartingaleCheck
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.settings import SimulationSettings

PATHS = 8192
"""An archive holds every rate at every time, so by default it has fewer paths than a price."""


@dataclass(frozen=True, kw_only=True)
class SimulateRequest:
    """The arguments of `lmmcli.simulate`, and whether to add what the HTML report draws."""

    market: FileOrData
    replaced: Replacements = field(default_factory=dict)
    output: Path | None = None
    deals: Sequence[FileOrData] = ()
    table_options: dict[str, Any] = field(default_factory=dict)
    tags: Sequence[str] = ()
    threads: int | None = None
    scheduler: str | None = None
    simulation: dict[str, Any] = field(default_factory=dict)
    charts: bool = False
    report: Path | None = None  # a file that the caller will write, which must be no input


def run_simulate(request: SimulateRequest) -> SimulateResult:
    given: dict[str, Any] = {"paths": PATHS, **checked_settings(request.simulation, PATH_SETTINGS)}
    settings = SimulationSettings(**given)
    source = MarketSource.read(request.market, request.replaced)
    market = source.home.market
    target = request.output
    if target is None and isinstance(source.path, Path):
        target = source.path.with_name(source.path.stem.removesuffix(".params") + ".npz")
    book = Book.read(request.deals, request.table_options, request.tags)
    files = source.files | book.files
    outputs = [path for path in (target, request.report) if path]
    refuse_to_replace_inputs(outputs, read=files, markets=[source.path], entries=book.entries)
    if request.report and target:
        refuse_to_share(request.report, target)
    deal_times, warnings = _deal_times(book, source)
    if target:
        check_writable(target)

    with running(request.threads, request.scheduler) as runner:
        models = MarketModels(source, runner)
        calibrated = models.calibrated()
        try:
            simulator = calibrated.simulator(settings)
        except Invalid as error:
            raise InputError([Message(error.code, str(error), "--measure")]) from None
        times = recording_times(market, simulator, deal_times)
        layout = shapes(simulator, len(times))
        size = archive.size_of(layout, settings.paths) if target else 0
        martingale = MartingaleCheck(market, times, settings.paths, calibrated.domestic.dynamics.has_smile)
        fans = Fans(market.grid, times)

        def recorded() -> Iterator[Arrays]:
            blocks = recording_blocks(settings.paths, tile_bytes=archive.size_of(layout, TILE))
            for block, (arrays, exploded) in runner.map("Simulating", Recorder(simulator, times), blocks):
                martingale.add(block, arrays, exploded)
                if request.charts:
                    fans.add(block, arrays)
                yield arrays

        if target:
            message = f"writing {settings.paths:,} paths at {len(times)} times to {target}: {size / 1e6:,.1f} MB"
            monitor().say("note", message)
            description = archive.describe(
                parameter_files.contents(source.inputs, calibrated, [], models.warnings),
                settings,
            )
            archive.write(target, description, {"times": times, **grid_arrays(simulator)}, layout, recorded())
        else:
            for _ in recorded():  # the paths are only checked
                pass

    warnings = [*source.warnings, *book.warnings, *warnings, *martingale.warnings()]
    announce(warnings)
    extras = SimulateExtras()
    if request.charts:
        extras["charts"] = fans.charts()
    return {
        **audit.made_by(),
        "command": "simulate",
        **audit.market_record(source),
        "inputs": audit.input_records(files),
        "archive": str(target) if target else None,
        "bytes": size,
        "times": len(times),
        "simulation": audit.path_settings(settings),
        "martingale": martingale.rows(),
        "warnings": list(map(str, warnings)),
        "messages": audit.message_rows(warnings),
        **extras,
    }


def _deal_times(book: Book, source: MarketSource) -> tuple[list[Floats], list[Message]]:
    """The times that the deals need, and a warning for each deal that cannot be laid out on this market."""
    times: list[Floats] = []
    problems: list[Message] = []
    for entry in book.entries:
        try:
            product = lay_out(entry, source)
        except InputError as error:
            problems += error.problems
        else:
            times += [product.times, *(observable.times for observable in observables_of(product).observables)]
    if problems and not times:
        raise InputError(dict.fromkeys(problems))
    texts = [f"{problem} (so the archive lacks this deal's dates)" for problem in dict.fromkeys(problems)]
    return times, [Message("deal-not-archived", text) for text in texts]
