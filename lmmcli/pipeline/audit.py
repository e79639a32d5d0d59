"""What each result records, so that its run can be repeated."""

from lmmcli.pipeline.monitor import OUTPUT_FORMAT, Result
from lmmcli.pipeline.worlds import Loaded
from lmmcli.version import __version__


def made_by() -> Result:
    return {"format": OUTPUT_FORMAT, "version": __version__}


def market_record(loaded: Loaded) -> Result:
    return {"market": str(loaded.path), "valuation_date": loaded.valuation_date, "fingerprint": loaded.fingerprint}


def input_records(files: dict[str, str]) -> list[Result]:
    return [{"file": name, "sha256": digest} for name, digest in files.items()]
