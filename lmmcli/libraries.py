# ruff: noqa
# FORWARD
from lmmcli.runtime.versions import *
