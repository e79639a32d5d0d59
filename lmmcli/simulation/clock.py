# ruff: noqa
# FORWARD
from lmmcli.simulation.steps.variance import *
