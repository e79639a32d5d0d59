# ruff: noqa
# FORWARD
from lmmcli.simulation.archives.summaries import *
