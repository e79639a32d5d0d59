# ruff: noqa
# FORWARD
from lmmcli.simulation.archives.recording import *
