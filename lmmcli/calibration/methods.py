# ruff: noqa
# FORWARD
from lmmcli.calibration.fitting.methods import *
