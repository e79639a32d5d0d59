# ruff: noqa
# FORWARD
from lmmcli.simulation.steps.timeline import *
