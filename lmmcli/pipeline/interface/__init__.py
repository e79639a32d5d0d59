"""The public functions. Each prints nothing, and returns what its command prints as JSON."""

from lmmcli.pipeline.interface.daily import events, explain
from lmmcli.pipeline.interface.valuing import calibrate, exposure, price, simulate

__all__ = ["calibrate", "events", "explain", "exposure", "price", "simulate"]
