# ruff: noqa
# FORWARD
from lmmcli.counterparty.sets.figures import *
