# ruff: noqa
# FORWARD
from lmmcli.report.calibrate.sheets import *
