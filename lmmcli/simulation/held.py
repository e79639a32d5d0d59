# ruff: noqa
# FORWARD
from lmmcli.simulation.observed import *
