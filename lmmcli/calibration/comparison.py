# ruff: noqa
# FORWARD
from lmmcli.calibration.quotes.comparison import *
