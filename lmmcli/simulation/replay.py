# ruff: noqa
# FORWARD
from lmmcli.simulation.archives.replay import *
