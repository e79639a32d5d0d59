# ruff: noqa
# FORWARD
from lmmcli.counterparty.deals.holdings import *
