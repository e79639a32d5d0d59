# ruff: noqa
# FORWARD
from lmmcli.counterparty.credit import *
