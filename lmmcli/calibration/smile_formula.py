# ruff: noqa
# FORWARD
from lmmcli.calibration.approximations.smile import *
