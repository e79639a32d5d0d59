# ruff: noqa
# FORWARD
from lmmcli.report.formats.terminal import *
