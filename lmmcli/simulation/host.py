# ruff: noqa
# FORWARD
from lmmcli.runtime.host import *
