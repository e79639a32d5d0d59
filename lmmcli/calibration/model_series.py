# ruff: noqa
# FORWARD
from lmmcli.calibration.diagnostics.series import *
