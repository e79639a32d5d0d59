import pytest

from lmmcli.errors import InputError
from lmmcli.files.books import Book
from tests.files.samples import entries_of, inputs_of, said, workbook
from tests.market.markets import plain

CLEAN = "id,type,side,position,notional,strike,start,end\na,swap,receiver,long,10000000,3%,0,5Y\n"
HEADER = ["id", "type", "side", "position", "notional", "strike", "start", "end"]


def swap(name, side="payer", position="long", notional=1e7, strike=0.03):
    return [name, "swap", side, position, notional, strike, 0, "5Y"]


@pytest.mark.parametrize(
    "text",
    [
        'Trade ID,Product,Pay/Rec,Buy/Sell,Notional,Strike (%),Start Date,Maturity\na,IRS,Rec,Buy,"$10,000,000",3,0,5Y',
        "Deal No;Trade Type;Direction;Nominal (MM);Fixed Rate (bp);Effective Date;End Date\na;Swap;R;10;300;0;5Y",
        "Ref;Instrument;Side;Amount;Coupon;Start;End\na;Interest Rate Swap;Receive fixed;10.000.000 €;3,0%;0;5Y",
        "Book:,RATES\nAs of,2025-06-16\n\nid,type,notional,rate,start,end\na,Receiver Swap,USD 0.01bn,3%,0,5Y",
        "id,type,Side,Option Type,notional,strike,start,end\n,,,,,%,,\na,swap,Buy,Receiver,1e7,3,0,5Y",
        "id,Product,Side,notional,strike,start,end\na,Receiver Swap,Buy,1e7,3%,0,5Y",
        "id,Product,Direction,notional,strike,start,end\na,Receiver Swap,Rec,1e7,3%,0,5Y",
        "#,id,type,side,notional,strike,start,end\n1,a,swap,Pay float,10000k,3%,0,5Y",
    ],
)
def test_a_blotter_gives_the_clean_tables_deal(desk, text):
    (entry,) = entries_of(desk, text)
    assert entry.error is None
    assert dict(entry.deal) == dict(entries_of(desk, CLEAN)[0].deal)


def test_loose_columns_go_to_the_keys_of_each_type(desk):
    text = (
        "Trade ID,Product,Buy/Sell,Notional,Coupon (%),Strike,Start,Maturity,Expiry,Freq\n"
        "n,Note,Sell,1m,4,,0,5Y,,S\nf,FX Forward,Sell,1m,,1.1,,,1Y,\n"
    )
    note, forward = (entry.deal for entry in entries_of(desk, text))
    assert (note.position, note.coupon.rate, str(note.frequency)) == ("short", 0.04, "6M")
    assert (forward.position, forward.side) == ("long", "sell")


def test_descriptive_columns_are_tags_and_any_other_is_an_error(desk):
    text = CLEAN.replace("end\n", "end,Book,Trade Date,Region\n").replace("5Y\n", "5Y,007,03/04/2025,EMEA\n")
    assert "--tags" in str(entries_of(desk, text)[0].error)
    (entry,) = entries_of(desk, text, tags=["Region", "side"])
    assert entry.deal.side == "receiver"
    assert entry.tags == {"side": "receiver", "book": "007", "trade_date": "03/04/2025", "region": "EMEA"}
    naming = {"deals": {"file": "book.csv", "tags": ["region"], "columns": {"desk": "Book"}}}
    assert entries_of(desk, naming, "deals.yaml")[0].tags["desk"] == "007"


def test_a_deal_file_carries_tags_and_amounts(desk):
    deal = {
        "type": "cap",
        "notional": "2.5MM",
        "strike": "4%",
        "start": 1,
        "end": 2,
        "book": "A",
        "tags": {"Area": "B"},
    }
    (entry,) = entries_of(desk, {"deals": [deal]}, "deals.yaml")
    assert entry.tags == {"book": "A", "area": "B"}
    assert entry.deal.notional == 2_500_000


def test_a_type_that_contradicts_the_side(desk):
    (entry,) = entries_of(desk, "id,Product,Pay/Rec,notional,strike,start,end\na,Payer Swaption,Rec,1e7,3%,1Y,5Y")
    assert "deals[0].side: the type says payer, and this says 'Rec'" in str(entry.error)


def test_tags_that_look_alike_are_equal(desk):
    entries = entries_of(desk, "id,type,book\na,cap,Caf\u00e9 A\nb,cap,Cafe\u0301\u00a0A\n")
    assert entries[0].tags == entries[1].tags


def test_a_tables_unit_applies_to_its_deals(desk):
    desk.write("book.csv", CLEAN.replace("3%", "0.5"))
    (entry,) = entries_of(desk, {"deals": {"file": "book.csv", "unit": "percent"}}, "deals.yaml")
    assert entry.deal.strike == 0.005


@pytest.mark.parametrize(("currency", "notional"), [("EUR", "1m"), ("", "€1m"), ("USD", "GBP 1m")])
def test_a_currency_is_held_to_the_markets(desk, currency, notional):
    text = f"id,type,ccy,notional,strike,start,end\na,cap,{currency},{notional},4%,1,2\nb,cap,usd,$1m,4%,1,2\n"
    wrong, right = entries_of(desk, text)
    dollars = inputs_of(desk, plain(currency="USD")).markets
    right.check_currency(dollars)
    with pytest.raises(InputError, match=r"book.csv:2: .* but its market in USD"):
        wrong.check_currency(dollars)
    assert "is not checked" in said(right.warnings_on(inputs_of(desk, plain()).markets))


@pytest.mark.parametrize("lookup", ["#N/A", "#N/A Requesting Data...", "#NV"])
def test_a_failed_lookup_fails_its_deal_alone(desk, lookup):
    good, bad = entries_of(desk, CLEAN + f"b,swap,payer,{lookup},1,3%,0,5Y\n")
    assert good.error is None
    assert "book.csv:3: deals[1].position: " in str(bad.error)
    text = f"deals:\n  - type: cap\n    position: {lookup}\n    notional: 1\n    strike: 4%\n    start: 1\n    end: 2\n"
    assert "deals.yaml:3: deals[0].position: " in str(entries_of(desk, text, "deals.yaml")[0].error)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("long", "n/a"), "is read as long"),
        (CLEAN.replace("long", "Sell"), "priced as a payer"),
        (CLEAN.replace(",end", ",maturity").replace(",0,", ",1Y,"), "counted from the spot date"),
        (CLEAN.replace("end\n", "end,book\n").replace("5Y\n", "5Y,#REF!\n"), "failed lookup"),
    ],
)
def test_a_cell_that_could_mean_two_things_is_named(desk, text, words):
    (entry,) = entries_of(desk, text)
    (warning,) = entry.warnings
    assert warning.line == 2
    assert words in warning.message


def test_rows_that_are_no_deals_are_named(desk):
    text = CLEAN.replace("\na,", "\ncafé,") + "# b,swap,payer,long,1,3%,0,5Y\n# a note, no more\nTotal,,,,10000000,,,\n"
    (desk.folder / "book.csv").write_bytes(text.encode("cp1252"))
    book = Book.read([desk.folder / "book.csv"], {})
    assert [entry.id for entry in book.entries] == ["café"]
    assert [warning.line for warning in book.warnings] == [3, 5]


def test_two_columns_for_one_key_are_refused(desk):
    (entry,) = entries_of(desk, CLEAN.replace("end\n", "end,maturity\n").replace("5Y\n", "5Y,6Y\n"))
    assert "both give `end`" in str(entry.error)


def test_a_formula_that_was_never_calculated_fails_its_deal(desk):
    rows = {"Deals": [HEADER, swap("a", strike="=4/100"), swap("b")]}
    bad, good = entries_of(desk, workbook(desk, rows, edits=[(b"<v></v>", b"<v>0</v>")]))
    assert "the formula in F2 was never calculated" in str(bad.error)
    assert good.error is None
    calculated = [(b"<v></v>", b"<v>0</v>"), (b'fullCalcOnLoad="1"', b"")]
    assert entries_of(desk, workbook(desk, rows, edits=calculated))[0].deal.strike == 0


def test_a_cell_that_is_merged_downwards_holds_for_each_row(desk):
    rows = {"Deals": [["My book"], HEADER, swap("a", position="short"), swap("b", position=None), swap("c")]}
    entries = entries_of(desk, workbook(desk, rows, merged=["A1:H1", "D3:D4", "C5:D5"]))
    assert [entry.deal.position for entry in entries] == ["short", "short", "long"]
    assert [len(entry.warnings) for entry in entries] == [0, 0, 1]


def test_a_hidden_row_is_read_and_named(desk):
    rows = {"Deals": [HEADER, swap("a"), swap("b")]}
    book = Book.read([workbook(desk, rows, edits=[(b'<row r="3"', b'<row r="3" hidden="1"')])], {}, [])
    assert len(book.entries) == 2
    assert ":3: the sheet hides 1 of its rows" in said(book.warnings)


def test_a_unit_that_only_the_format_shows_is_read(desk):
    rows = {"Deals": [HEADER, swap("a", notional=10, strike=0.5), swap("b", strike=50)]}
    formats = [("E2", '0"MM"'), ("F2", '0.00"%"'), ("E3", '0.0,,"MM"'), ("F3", "0\\ \\b\\p")]
    entries = entries_of(desk, workbook(desk, rows, formats=formats))
    assert [(entry.deal.notional, entry.deal.strike) for entry in entries] == [(1e7, 0.005)] * 2


def test_an_unknown_key_suggests_the_nearest_and_lists_no_others(desk):
    cap = {"type": "cap", "notional": 1, "strike": "4%", "start": 1, "end": 2}
    deals = [cap | {"in_arears": "yes"}, cap | {"colour": "red"}, cap | {"type": "swaptoin"}]
    near, far, kind = (str(entry.error) for entry in entries_of(desk, {"deals": deals}, "deals.yaml"))
    assert near.endswith("did you mean `in_arrears`?")
    assert "notional" not in far
    assert kind.endswith("did you mean `swaption`?")


def test_a_bermudan_without_exercise_may_be_exercised_each_period(desk):
    bermudan = {"type": "bermudan_swaption", "side": "payer", "notional": 1e4, "strike": "4%", "start": 1, "end": 4}
    listed = bermudan | {"exercise": {"dates": [1, 2, 3]}}
    by_default, by_dates = desk.price(plain(), bermudan, listed, paths=64, training_paths=64)
    assert by_default["price"] == by_dates["price"] > 0
