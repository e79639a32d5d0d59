"""What each result records, so that its run can be repeated."""

from collections.abc import Iterable, Sequence

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.errors import Message
from lmmcli.files.archive import Archive
from lmmcli.files.parameter_files import model_fingerprint
from lmmcli.files.replacements import as_written
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pricing.valuer import Valuer
from lmmcli.results.audit import (
    OUTPUT_FORMAT,
    DeviceRecord,
    InputFile,
    MadeBy,
    MarketRecord,
    MessageRow,
    PathSettings,
    RunRecord,
)
from lmmcli.runtime.versions import library_versions
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.version import __version__


def made_by() -> MadeBy:
    return MadeBy(format=OUTPUT_FORMAT, version=__version__)


def message_rows(warnings: Iterable[Message] = (), errors: Iterable[Message] = ()) -> list[MessageRow]:
    rows = [MessageRow(level="error", code=error.code, text=str(error)) for error in errors]
    return rows + [MessageRow(level="warning", code=warning.code, text=str(warning)) for warning in warnings]


def market_record(source: MarketSource) -> MarketRecord:
    record = MarketRecord(market=str(source.path), valuation_date=source.valuation_date, fingerprint=source.fingerprint)
    if source.replaced:
        record["set"] = as_written(source.replaced)
    return record


def input_records(files: dict[str, str]) -> list[InputFile]:
    return [InputFile(file=name, sha256=digest) for name, digest in files.items()]


def path_settings(settings: SimulationSettings) -> PathSettings:
    return PathSettings(
        paths=settings.paths,
        seed=settings.seed,
        measure=settings.measure,
        scheme=settings.scheme,
        theta=settings.theta,
        substeps=settings.substeps,
        generator=settings.generator,
        precision=settings.precision,
    )


def not_on_gpu(valuer: Valuer, cpu_work: Sequence[str]) -> list[str]:
    """What a run that asked for a GPU leaves to the CPU: the whole of it, or the command's `cpu_work`."""
    if valuer.runner.device != "gpu":
        return []
    return [valuer.not_on_gpu] if valuer.not_on_gpu else list(cpu_work)


def _device_record(valuer: Valuer, cpu_work: Sequence[str]) -> DeviceRecord:
    if valuer.runner.device != "gpu":
        return DeviceRecord(device="cpu")
    from lmmcli.pricing.gpu.card import the_card

    return DeviceRecord(
        device="cpu" if valuer.not_on_gpu else "gpu",
        card=f"{the_card().name}, with CuPy {the_card().cupy.__version__}",
        not_on_gpu=" and ".join(not_on_gpu(valuer, cpu_work)) or None,
    )


def run_record(
    source: MarketSource, calibrated: PricingModel, valuer: Valuer, archive: Archive | None, cpu_work: Sequence[str]
) -> RunRecord:
    method = valuer.method
    return {
        **market_record(source),
        "model_fingerprint": model_fingerprint(calibrated),
        **path_settings(valuer.settings),
        "training_paths": method.training_paths,
        "exercise_rule": method.exercise_rule,
        "controls": method.controls,
        "target_error": method.target_error,
        "max_paths": method.max_paths,
        "outer_paths": method.outer_paths,
        "inner_paths": method.inner_paths,
        "archive": str(archive.path) if archive else None,
        **_device_record(valuer, cpu_work),
        "libraries": library_versions(),
    }
