"""Each command's report, chosen by the `command` of its result."""

from collections.abc import Mapping
from typing import get_args, get_type_hints

from lmmcli.errors import InputError, Message
from lmmcli.report.calibrate.report import CalibrateReport
from lmmcli.report.contents import FlatRow, Report
from lmmcli.report.events.report import EventsReport
from lmmcli.report.explain.report import ExplainReport
from lmmcli.report.exposure.report import ExposureReport
from lmmcli.report.price.report import PriceReport
from lmmcli.report.sheet import Sheet, View, without_blanks
from lmmcli.report.simulate.report import SimulateReport
from lmmcli.results import Result


def report_of(result: Result) -> Report:
    """A member of `Result` that has no case here is an error to mypy."""
    match result["command"]:
        case "price":
            return PriceReport(result)
        case "exposure":
            return ExposureReport(result)
        case "explain":
            return ExplainReport(result)
        case "events":
            return EventsReport(result)
        case "calibrate":
            return CalibrateReport(result)
        case "simulate":
            return SimulateReport(result)


def sheets(result: Result, view: View) -> list[Sheet]:
    return without_blanks(report_of(result).sheets(view))


def tables(result: Result) -> dict[str, list[FlatRow]]:
    """The sheets of a result's workbook, by name, each as a list of flat records that `pandas.DataFrame` takes.

    `result` is what any other of the public functions returned, or its JSON read back. Figures are
    numbers, dates are ISO text, and a blank is None. A sheet or a column with nothing in it is left out.

    Raises InputError for anything else.
    """
    commands = [get_args(get_type_hints(kind)["command"])[0] for kind in get_args(Result)]
    wanted = f"give the whole result of one of {', '.join(commands)}"
    if not isinstance(result, Mapping):
        raise _refusal(f"this is of type {type(result).__name__}; {wanted}, or its JSON after `json.load`")
    if result.get("command") not in commands:
        raise _refusal(f"this names no known `command`; {wanted}. If an earlier release saved it, run that again")
    try:
        return {title: rows for title, table in report_of(result).tables().items() if (rows := table.rows())}
    except KeyError as key:
        raise _refusal(f"this lacks {key}; {wanted}") from key


def _refusal(reason: str) -> InputError:
    return InputError([Message("bad-usage", reason, key=("result",))])
