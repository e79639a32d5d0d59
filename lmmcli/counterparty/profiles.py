# ruff: noqa
# FORWARD
from lmmcli.counterparty.sets.profiles import *
