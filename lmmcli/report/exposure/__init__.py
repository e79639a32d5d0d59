"""What is shown of the result of `lmm exposure`."""

from typing import Any


def messages(result: Any) -> tuple[list[str], dict[str, list[str]]]:  # FORWARD
    from lmmcli.report.audit import ids_by_warning
    from lmmcli.report.exposure.report import ExposureReport

    report = ExposureReport(result)
    return list(report.failures()), {str(key): ids for key, ids in ids_by_warning(report.sets_and_deals()).items()}
