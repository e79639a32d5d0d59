"""Deals with flows in a second currency. All values are in the domestic one."""
