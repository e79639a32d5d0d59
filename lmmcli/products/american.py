# ruff: noqa
# FORWARD
from lmmcli.products.exercise.dates import *
