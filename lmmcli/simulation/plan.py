# ruff: noqa
# FORWARD
from lmmcli.simulation.plans.plan import *
