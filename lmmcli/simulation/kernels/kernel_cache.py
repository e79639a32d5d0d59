# ruff: noqa
# FORWARD
from lmmcli.runtime.kernel_cache import *
