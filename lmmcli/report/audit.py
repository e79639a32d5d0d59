"""What every report says of its run: the messages, the settings and the input files."""

from collections.abc import Iterable, Sequence
from pathlib import PurePath

from lmmcli.errors import Message
from lmmcli.report.contents import FlatTable, Record
from lmmcli.report.notation import NOTHING
from lmmcli.report.sheet import Sheet
from lmmcli.results import Result
from lmmcli.results.audit import MarketRecord, PathSettings
from lmmcli.results.events import ListedDeal
from lmmcli.results.explain import ExplainedDeal
from lmmcli.results.exposure import DealExposure, SetName
from lmmcli.results.prices import DealName, FailedDeal, PricedDeal
from lmmcli.wording import counted, first_few

Sound = PricedDeal | DealExposure | SetName | ExplainedDeal | ListedDeal
"""A row that may have warnings."""


def _warnings(row: Result | Sound | FailedDeal) -> list[Message]:
    return [Message(each["code"], each["text"]) for each in row["messages"] if each["level"] == "warning"]


def codes(row: Sound | FailedDeal) -> str:
    """The codes of a deal's or a set's errors and then its warnings, in one cell."""
    return "; ".join(message["code"] for message in row["messages"])


def ids_by_warning(rows: Iterable[Sound]) -> dict[Message, list[str]]:
    """Each warning with the deals or sets that have it, so that one which several share is given once."""
    ids: dict[Message, list[str]] = {}
    for row in rows:
        for warning in _warnings(row):
            ids.setdefault(warning, []).append(row["id"])
    return ids


def page_warnings(result: Result, rows: Iterable[Sound] = ()) -> list[Message]:
    """The run's own warnings, and then those of its deals or sets."""
    shared = [warning.about(first_few(ids, 5)) for warning, ids in ids_by_warning(rows).items()]
    return list(dict.fromkeys(_warnings(result) + shared))


def book_name(deals: Iterable[DealName]) -> str:
    files = {deal["file"] for deal in deals}
    return PurePath(files.pop()).name if len(files) == 1 else counted(len(files), "deal file")


def dated(title: str, markets: Iterable[MarketRecord]) -> str:
    """A title with the valuation date, if the markets share one."""
    dates = {market["valuation_date"] for market in markets}
    return f"{title} on {dates.pop()}" if len(dates) == 1 and None not in dates else title


def settings_remark(settings: PathSettings) -> str:
    generator = settings["generator"].replace("sobol", "Sobol")
    scheme = settings["scheme"].replace("_", "-")
    return f"{settings['paths']:,} {generator} paths, seed {settings['seed']}, {settings['measure']} measure, {scheme}."


def sheets(result: Result, runs: Sequence[Record]) -> list[Sheet]:
    """The settings that every run shares, those that differ, and the input files."""
    runs = list(map(_flat, runs))
    differing = dict.fromkeys(key for run in runs for key in run if run[key] != runs[0][key])
    shared = [_setting("lmm_version", result["version"])]
    shared += [_setting(key, value) for run in runs[:1] for key, value in run.items() if key not in differing]
    by_run = [[f"Run {place}", *_setting(key, run[key])] for place, run in enumerate(runs, 1) for key in differing]
    inputs = [[record["file"], record["sha256"]] for record in result["inputs"]]
    return [
        Sheet(title="Settings", columns=["Setting", "Value"], rows=shared, labels=2),
        Sheet(title="Settings that differ by run", columns=["Run", "Setting", "Value"], rows=by_run, labels=3),
        Sheet(title="Inputs", columns=["File", "SHA-256"], rows=inputs, labels=2),
    ]


def _flat(run: Record) -> Record:
    """A run's replaced keys go in one cell."""
    replaced = run.get("set")
    if not isinstance(replaced, dict):
        return run
    return {**run, "set": "; ".join(f"{key}={value}" for key, value in replaced.items())}


def _setting(key: str, value: object) -> list[str]:
    return [key.replace("_", " "), NOTHING if value is None else str(value)]


def tables(result: Result, runs: Sequence[Record], notes: Sequence[str]) -> dict[str, FlatTable]:
    messages = [{"kind": "warning", "message": str(warning), "code": warning.code} for warning in _warnings(result)]
    messages += [{"kind": "note", "message": note} for note in notes]
    versioned = [{"version": result["version"], **_flat(run)} for run in runs]
    return {
        "Messages": FlatTable(["kind", "message", "code"], messages),
        "Runs": FlatTable(list(versioned[0]) if runs else [], versioned),
        "Inputs": FlatTable(["file", "sha256"], result["inputs"]),
    }
