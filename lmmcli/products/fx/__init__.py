"""Deals with flows in a second currency. All values are in the domestic one."""

from lmmcli.products.fx.exchange import Converted as Converted  # FORWARD
