# ruff: noqa
# FORWARD
from lmmcli.files.layouts.blotter_words import *
