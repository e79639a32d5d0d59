# ruff: noqa
# FORWARD
from lmmcli.simulation.steps.sums import *
