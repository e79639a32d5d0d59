# ruff: noqa
# FORWARD
from lmmcli.counterparty.dates import *
