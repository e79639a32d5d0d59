"""The sheets of `lmm price`: the prices, the figures that only some kinds of deal have, and each deal's detail."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lmmcli.report.audit import settings_remark
from lmmcli.report.notation import NOTHING, decimals, largest, number, rate, spread, text, vol
from lmmcli.report.price import portfolios
from lmmcli.report.price.risk_sheets import risk_sheets
from lmmcli.report.price.value_at_risk import value_at_risk_sheets
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.prices import DealRow, FlowRow, PeriodRow, PricedDeal, PriceResult, Total
from lmmcli.wording import counted

LARGE_BOOK = 30
"""A book of more deals than this shows its totals, and only its largest lines."""

LARGEST_LINES = 15
FAILED_LINES = 5

_BLACK_MEANINGS = {
    "market": "the closed form at the market's vol",
    "model": "the closed form at the model's vols",
    "curve": "exact, from the curve alone",
    "best date": "the deal if it had only its best exercise date, so it need not match",
}


def price_sheets(result: PriceResult, view: View) -> Iterator[Sheet]:
    rows = portfolios.named_apart(result["results"])
    deals = portfolios.priced(rows)
    is_abridged = len(rows) > LARGE_BOOK and not (view.every_deal or view.detail)
    yield _price_list(result, rows, is_abridged)
    yield _group_list(result)
    yield _decisions_today(deals)
    yield _solved(deals, most=LARGEST_LINES if is_abridged else len(deals))
    if is_abridged:
        yield _widest_bounds(deals, widest=FAILED_LINES)
    else:
        yield from (sheet(deals) for sheet in (_volatilities, _exercise, _notes, _yields, _premiums, _futures))
    if view.detail:
        yield _tag_list(rows)
    for deal in portfolios.itemised(deals, view.most_itemised):
        yield from _detail_sheets(deal)
    most_lines = LARGEST_LINES if is_abridged else len(rows)
    yield from risk_sheets(result, deals, view, most_lines)
    yield from value_at_risk_sheets(result, deals, view, most_lines)


def black_basis(deal: PricedDeal) -> str:
    """A word for what the deal's Black price is."""
    if deal["black_price"] is None:
        return NOTHING
    if "exercise" in deal and len(deal["exercise"]["dates"]) > 1:
        return "best date"
    return deal["black_source"] or NOTHING


def _price_list(result: PriceResult, rows: Sequence[DealRow], is_abridged: bool) -> Sheet:
    deals = portfolios.priced(rows)
    totals = result["totals"] if len(deals) > 1 else []
    has_currencies = len({deal["currency"] for deal in deals}) > 1
    remarks = []
    shown = rows
    if is_abridged:
        failures = [row for row in rows if row["status"] == "error"][:FAILED_LINES]
        chosen = portfolios.the_largest(deals, LARGEST_LINES, lambda deal: abs(deal["price"]))
        shown = [*chosen, *failures]
        remarks.append(f"The {len(chosen)} largest of {counted(len(deals), 'deal')} priced; -o FILE lists all.")
    if totals and (left_out := len(rows) - sum(total["deals"] for total in totals)):
        remarks.append(f"The totals leave out {left_out:,} of {len(rows):,} rows: {_why_left_out(rows, left_out)}.")
    bases = {black_basis(deal) for deal in portfolios.priced(shown)}
    remarks += [f"{basis}: {meaning}." for basis, meaning in _BLACK_MEANINGS.items() if basis in bases]
    remarks += dict.fromkeys(settings_remark(run) for run in result["runs"])
    return Sheet(
        title="Prices",
        columns=["Deal", "Ccy", "Strike", "LMM", "± s.e.", "Black", "Black from", "Difference", "BDT"],
        rows=[_price_line(row, has_currencies) for row in shown],
        footers=[_total_line(total, has_currencies) for total in totals],
        remarks=remarks,
        labels=2,
        expendable=["Difference"],
        leads=True,
    )


def _why_left_out(rows: Sequence[DealRow], left_out: int) -> str:
    failed = sum(row["status"] == "error" for row in rows)
    reasons = [f"{failed:,} failed"] if failed else []
    if left_out > failed:
        reasons.append(counted(left_out - failed, "futures quote"))
    return ", ".join(reasons)


def _price_line(row: DealRow, has_currencies: bool) -> list[str]:
    if row["status"] == "error":
        return [text(row["id"]), "", "", "failed", "", "", "", "", ""]
    places = decimals(row["price"], row["std_error"])
    black = row["black_price"]
    return [
        text(row["id"]),
        text(row["currency"] or NOTHING) if has_currencies else "",
        _strike(row),
        number(row["price"], places),
        number(row["std_error"], places),
        number(black, places),
        black_basis(row),
        number(None if black is None else row["price"] - black, places, sign=True),
        number(row.get("bdt_price"), places),
    ]


def _strike(deal: PricedDeal) -> str:
    strike = deal.get("strike")
    if strike is not None and deal["type"] in ("fx_forward", "fx_option"):
        return f"{strike:.6g}"
    return rate(strike)


def _total_line(total: Total, has_currencies: bool) -> list[str]:
    currency = text(total["currency"] or "")
    name = ["Total", currency or NOTHING] if has_currencies else [f"Total {currency}".strip(), ""]
    places = decimals(total["price"], total["std_error"])
    return [*name, "", number(total["price"], places), number(total["std_error"], places), "", "", "", ""]


def _tag_list(rows: Sequence[DealRow]) -> Sheet:
    names = list(dict.fromkeys(name for row in rows for name in row["tags"]))
    lines = [[text(row["id"]), *(text(row["tags"].get(name, "")) for name in names)] for row in rows if row["tags"]]
    return Sheet(title="Tags", columns=["Deal", *map(text, names)], rows=lines, labels=len(names) + 1)


def _group_list(result: PriceResult) -> Sheet:
    groups = result["groups"]
    names = result["group_by"]
    places = decimals(largest(group["price"] for group in groups), largest(group["std_error"] for group in groups))

    def figures(total: Total, failed: int) -> list[str]:
        return [
            text(total["currency"] or NOTHING),
            f"{total['deals']:,}",
            f"{failed:,}" if failed else "",
            number(total["price"], places),
            number(total["std_error"], places),
        ]

    rows = [
        [*(text(value or portfolios.UNTAGGED) for value in group["tags"].values()), *figures(group, group["failed"])]
        for group in groups
    ]
    blanks = ["" for _ in names[1:]]
    return Sheet(
        title=f"Prices by {text(' and '.join(names))}",
        columns=[*map(text, names), "Ccy", "Deals", "Failed", "LMM", "± s.e."],
        rows=rows,
        footers=[["Total", *blanks, *figures(total, 0)] for total in result["totals"] if len(groups) > 1],
        remarks=["A failed deal is in no total."] if any(group["failed"] for group in groups) else [],
        labels=len(names) + 1,
        leads=True,
    )


def _widest_bounds(deals: Sequence[PricedDeal], widest: int) -> Sheet:
    bounded = [deal for deal in deals if "bounds" in deal]
    chosen = portfolios.the_largest(bounded, widest, lambda deal: deal["bounds"]["gap"])
    return replace(_exercise(chosen), remarks=[f"The {len(chosen)} widest bounds of {len(bounded):,}."])


def _detail_sheets(deal: PricedDeal) -> Iterator[Sheet]:
    if "flows" not in deal:
        return
    name = text(deal["id"])
    yield _flows(name, deal["flows"], deal["vol_type"])
    yield from _periods(name, deal.get("periods", []))
    if "exercise" in deal:
        dates = [[date["date"], f"{date['probability']:.2%}"] for date in deal["exercise"]["dates"]]
        yield Sheet(title=f"Exercise of {name}", columns=["Decision", "Probability"], rows=dates)


def _money(deal: PricedDeal, amount: float | None) -> str:
    return number(amount, decimals(deal["price"], deal["std_error"]))


def _solved(deals: Sequence[PricedDeal], most: int) -> Sheet:
    def line(deal: PricedDeal) -> list[str]:
        solved = deal["solved"]
        figures = (solved["value"], solved["std_error"])
        if abs(solved["value"]) < 0.5:  # as rates are, and few multiples or amounts
            return [text(deal["id"]), text(solved["key"]), *(f"{number(100 * each, 5)}%" for each in figures)]
        places = max(decimals(*figures), 4 if abs(solved["value"]) < 1000 else 0)
        return [text(deal["id"]), text(solved["key"]), *(number(each, places) for each in figures)]

    rows = [line(deal) for deal in deals if "solved" in deal]
    remarks = [f"The first {most} of {len(rows):,}."] if len(rows) > most else []
    columns = ["Deal", "For", "Value", "± s.e."]
    return Sheet(title="Solved", columns=columns, rows=rows[:most], remarks=remarks, labels=2, leads=True)


def _volatilities(deals: Sequence[PricedDeal]) -> Sheet:
    rows = [
        [text(deal["id"]), vol(deal["implied_vol"], deal["vol_type"]), vol(deal["market_vol"], deal["vol_type"])]
        for deal in deals
        if deal["implied_vol"] is not None
    ]
    return Sheet(title="Volatilities", columns=["Deal", "Implied by LMM", "Market"], rows=rows)


def _exercise(deals: Sequence[PricedDeal]) -> Sheet:
    rows = []
    for deal in deals:
        if exercise := deal.get("exercise"):
            bounds = deal.get("bounds")
            amounts = (bounds["lower"], bounds["upper"], bounds["gap_std_error"]) if bounds else (None, None, None)
            figures = [f"{exercise['probability']:.1%}", f"{exercise['expected_life']:.2f}"]
            rows.append([text(deal["id"]), *figures, *(_money(deal, amount) for amount in amounts)])
    return Sheet(title="Exercise", columns=["Deal", "Exercised", "Life (y)", "Lower", "Upper", "Gap's s.e."], rows=rows)


def _decisions_today(deals: Sequence[PricedDeal]) -> Sheet:
    rows = []
    for deal in deals:
        if "exercise" in deal and (today := deal["exercise"].get("today")):
            amounts = (today["exercise_value"], today["hold_value"], today["hold_value_std_error"])
            places = decimals(largest(amounts), today["hold_value_std_error"])
            shift = None if today["break_even"] is None else f"{number(1e4 * today['break_even'], 1, sign=True)}bp"
            advice = today["advice"] if today["decided_by"] == "us" else f"they {today['advice']}"
            names = [text(deal["id"]), today["effective_date"], advice]
            rows.append([*names, *(number(amount, places) for amount in amounts), shift or NOTHING])
    return Sheet(
        title="Decisions that fall today",
        columns=["Deal", "Effective", "Advice", "If exercised", "If held", "± s.e.", "Break-even"],
        rows=rows,
        remarks=["The break-even is the parallel shift of the curves at which the two are equal."],
        labels=3,
        expendable=["Effective"],
    )


def _notes(deals: Sequence[PricedDeal]) -> Sheet:
    notes = [deal for deal in deals if deal.get("accrued_interest") or "settlement_date" in deal]
    columns = ["Deal", "Clean price", "Accrued"]
    rows = [
        [text(note["id"]), _money(note, note.get("clean_price")), _money(note, note.get("accrued_interest"))]
        for note in notes
    ]
    if any("settlement_date" in note for note in notes):
        columns += ["Clean %", "Settles"]
        for row, note in zip(rows, notes, strict=True):
            row += [number(note.get("clean_percent"), 4), note.get("settlement_date", NOTHING)]
    return Sheet(title="Notes", columns=columns, rows=rows)


def _yields(deals: Sequence[PricedDeal]) -> Sheet:
    rows = [
        [
            text(deal["id"]),
            number(deal["market_price"], 4),
            spread(deal["oas"]),
            spread(deal["oas_std_error"]),
            rate(deal["yield_to_maturity"]),
            rate(deal["yield_to_worst"]),
            deal["worst_date"] or NOTHING,
        ]
        for deal in deals
        if "market_price" in deal
    ]
    columns = ["Deal", "Market %", "OAS", "Its s.e.", "Yield", "To worst", "Worst date"]
    return Sheet(title="At the market's price", columns=columns, rows=rows)


def _premiums(deals: Sequence[PricedDeal]) -> Sheet:
    rows = [[text(deal["id"]), _money(deal, deal["premium_value"])] for deal in deals if "premium_value" in deal]
    return Sheet(title="Premiums", columns=["Deal", "In the price"], rows=rows)


def _futures(deals: Sequence[PricedDeal]) -> Sheet:
    rows = [
        [
            text(deal["id"]),
            rate(deal.get("forward")),
            rate(deal["futures_rate"]),
            rate(deal.get("formula_futures_rate")),
        ]
        for deal in deals
        if "futures_rate" in deal
    ]
    return Sheet(title="Futures", columns=["Deal", "Forward", "Simulated", "Formula"], rows=rows)


def _flows(name: str, flows: Sequence[FlowRow], vol_type: str | None) -> Sheet:
    """A deal's flows share one number of decimals, so that the column can be added up by eye."""
    places = decimals(largest(flow["price"] for flow in flows), largest(flow["std_error"] for flow in flows))
    rows = []
    for flow in flows:
        price = flow["price"]
        black = flow["black_price"]
        difference = None if price is None or black is None else price - black
        rows.append(
            [
                text(flow["label"]),
                number(price, places),
                number(flow["std_error"], places),
                number(black, places),
                number(difference, places, sign=True),
                vol(flow["vol"], vol_type),
            ]
        )
    columns = ["Flow", "LMM", "± s.e.", "Black", "Difference", "Vol"]
    return Sheet(title=f"Cash flows of {name}", columns=columns, rows=rows, expendable=["Difference"])


def _periods(name: str, periods: Sequence[PeriodRow]) -> Iterator[Sheet]:
    """Each leg has a sheet of dates and one of amounts, since a screen is too narrow for both."""

    def percent(value: float | None) -> str:
        return NOTHING if value is None else f"{value:.5%}"

    for leg in dict.fromkeys(period["leg"] for period in periods):
        rows = [period for period in periods if period["leg"] == leg]
        has_first_fixings = any(row["first_fixing_date"] != row["fixing_date"] for row in rows)
        dates = [
            [
                row["payment_date"],
                row["accrual_start"] or NOTHING,
                row["accrual_end"] or NOTHING,
                number(row["accrual"], 6),
                (row["first_fixing_date"] or NOTHING) if has_first_fixings else "",
                row["fixing_date"] or NOTHING,
            ]
            for row in rows
        ]
        yield Sheet(
            title=f"Periods of {name}: {text(leg)}",
            columns=["Payment", "From", "To", "Accrual", "First fixing", "Fixing"],
            rows=dates,
        )
        amounts = [
            [
                row["payment_date"],
                number(row["notional"], 2),
                percent(row["index_rate"]),
                percent(row["rate"]),
                number(row["amount"], 2),
                "known" if row["known"] else "forward",
            ]
            for row in rows
        ]
        yield Sheet(
            title=f"Amounts of {name}: {text(leg)}",
            columns=["Payment", "Notional", "Index", "Rate", "Amount", "Status"],
            rows=amounts,
        )
