# ruff: noqa
# FORWARD
from lmmcli.calibration.fitting.fx_fit import *
