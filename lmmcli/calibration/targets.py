# ruff: noqa
# FORWARD
from lmmcli.calibration.quotes.targets import *
