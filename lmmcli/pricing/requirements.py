# ruff: noqa
# FORWARD
from lmmcli.pricing.simulated_paths import *
