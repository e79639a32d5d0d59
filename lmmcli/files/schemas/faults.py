# ruff: noqa
# FORWARD
from lmmcli.parsing.faults import *
