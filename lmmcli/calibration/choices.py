# ruff: noqa
# FORWARD
from lmmcli.calibration.diagnostics.defaults_taken import *
