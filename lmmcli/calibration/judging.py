# ruff: noqa
# FORWARD
from lmmcli.calibration.diagnostics.misses import *
