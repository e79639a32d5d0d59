# ruff: noqa
# FORWARD
from lmmcli.runtime.cluster import *
