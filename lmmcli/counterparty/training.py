# ruff: noqa
# FORWARD
from lmmcli.counterparty.deals.training import *
