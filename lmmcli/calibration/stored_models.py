# ruff: noqa
# FORWARD
from lmmcli.calibration.diagnostics.stored_models import *
