# ruff: noqa
# FORWARD
from lmmcli.calibration.quotes.screening import *
