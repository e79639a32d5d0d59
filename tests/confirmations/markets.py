"""Flat markets with any index, on which an XML trade can be priced."""

import re

import lmmcli


def index_keys(name):
    tenor = re.search(r"-(\d+[DM])$", name)
    return {"conventions": {"tenor": tenor[1]} if tenor else {"rate": "overnight"}}


def market(today, currency, index, *others, rate="3%", vol=0, years=12, **more):
    own = {"valuation_date": str(today), "currency": currency, "index": index} | index_keys(index)
    own |= {"grid": {"tenor": "6M", "end": f"{years}Y"}, "curve": {"zero_rates": rate}}
    own["model"] = {"volatility": {"type": "constant", "value": vol}, "factors": 1}
    if others:
        own["index_curves"] = {name: {"zero_rates": rate} | index_keys(name) for name in others}
    return own | more


def two_currencies(domestic, foreign, spot, **fx):
    correlations = {"domestic_foreign": 0, "fx_domestic": 0, "fx_foreign": 0}
    fx = {"spot": spot, "volatility": "0.0001%", "shift": 0, "correlations": correlations} | fx
    return {"domestic": domestic, "foreign": foreign, "fx": fx}


def priced(deals, on, **options):
    """Every deal's row, with its periods."""
    options = {"detail": True, "paths": 256, "training_paths": 256, "threads": 1} | options
    return lmmcli.price(deals, market=on, **options)["results"]


def legs_of(row):
    """Each leg's periods as [start, end, payment, notional, fixing, amount]."""
    legs = {}
    for period in row["periods"]:
        dates = [period[key] for key in ("accrual_start", "accrual_end", "payment_date")]
        facts = [*dates, abs(period["notional"]), period["fixing_date"], period["amount"]]
        legs.setdefault(period["leg"], []).append(facts)
    return list(legs.values())
