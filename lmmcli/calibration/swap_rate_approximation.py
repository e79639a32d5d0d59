# ruff: noqa
# FORWARD
from lmmcli.calibration.approximations.swap_rates import *
