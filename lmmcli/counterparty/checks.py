# ruff: noqa
# FORWARD
from lmmcli.counterparty.sets.checks import *
