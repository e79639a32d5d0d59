# ruff: noqa
# FORWARD
from lmmcli.calibration.quotes.spreads import *
