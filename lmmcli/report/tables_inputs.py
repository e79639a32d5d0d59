# ruff: noqa
# FORWARD
from lmmcli.report.validate import *
