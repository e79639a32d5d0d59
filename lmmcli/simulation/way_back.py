# ruff: noqa
# FORWARD
from lmmcli.simulation.plans.way_back import *
