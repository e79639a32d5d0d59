# ruff: noqa
# FORWARD
from lmmcli.counterparty.sets.netting import *
