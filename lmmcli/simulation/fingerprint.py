# ruff: noqa
# FORWARD
from lmmcli.runtime.fingerprint import *
