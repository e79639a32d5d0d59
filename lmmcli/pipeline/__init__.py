"""Files in, results out. Each function returns what its command prints as JSON."""

from lmmcli.pipeline.calibrating import calibrate
from lmmcli.pipeline.pricing import price
from lmmcli.pipeline.simulating import simulate

__all__ = ["calibrate", "price", "simulate"]
