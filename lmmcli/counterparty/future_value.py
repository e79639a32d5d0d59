# ruff: noqa
# FORWARD
from lmmcli.counterparty.deals.future_value import *
