"""What the public functions return: plain dictionaries, which are also their JSON.

These modules hold types alone, and import nothing that is slow. A released field keeps its name and its meaning.
"""

from lmmcli.results.events import EventsResult
from lmmcli.results.explain import ExplainResult
from lmmcli.results.exposure import ExposureResult
from lmmcli.results.fit import CalibrateResult
from lmmcli.results.paths import SimulateResult
from lmmcli.results.prices import PriceResult

__all__ = [
    "CalibrateResult",
    "EventsResult",
    "ExplainResult",
    "ExposureResult",
    "PriceResult",
    "Result",
    "SimulateResult",
]

Result = CalibrateResult | SimulateResult | PriceResult | ExposureResult | ExplainResult | EventsResult
"""The result of any command, which its `command` field names."""
