# ruff: noqa
# FORWARD
from lmmcli.calibration.fitting.task import *
