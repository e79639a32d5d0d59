"""What is shown of the result of `lmm exposure`."""

from typing import Any


def messages(result: Any) -> tuple[list[str], dict[Any, list[str]]]:  # FORWARD
    from lmmcli.report.audit import ids_by_warning
    from lmmcli.report.exposure.report import ExposureReport

    report = ExposureReport(result)
    return list(report.failures()), ids_by_warning(report.sets_and_deals())
