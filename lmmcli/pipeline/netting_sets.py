"""A book's deals sorted into netting sets, each with its agreement."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from lmmcli.counterparty.credit import Agreement
from lmmcli.errors import InputError, Message
from lmmcli.files.book_entries import BookEntry
from lmmcli.files.credit_files import CreditSource
from lmmcli.files.layouts.blotter_words import COUNTERPARTY, NETTING_SET, values_of
from lmmcli.parsing.values import is_failed_lookup, is_gap, quoted
from lmmcli.pipeline.deals import BookDeal
from lmmcli.wording import first_few

_NO_SET = re.compile(r"not? (applicable|nett(ed|ing)|set)|un-?netted|standalone", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"na|tb[acd]|0|\?+|no|false|nil|nan|blank|un(known|assigned)|no csa", re.IGNORECASE)
"""Each of these words may be a set's name, and so is taken for one."""
_MAY_NAME_A_SET = re.compile(r"net+ing|netset|csa|isda|agreement")


@dataclass(frozen=True, eq=False)
class BookSet:
    """The deals of a book that are netted together, on the terms that the credit file gives them."""

    id: str
    deals: Sequence[BookDeal]
    agreement: Agreement
    warnings: Sequence[Message]  # of its agreement
    errors: Sequence[Message]  # why it can have no figures, though its deals may have theirs
    run: int | None = None  # the place of the batch whose paths it takes

    @property
    def place(self) -> int:
        """A set is known by the place of its first deal in the book."""
        return self.deals[0].place

    @property
    def sound_deals(self) -> list[BookDeal]:
        return [deal for deal in self.deals if deal.error is None]

    @property
    def is_whole(self) -> bool:
        return all(deal.error is None for deal in self.deals)

    def with_deals(self, book: Sequence[BookDeal]) -> "BookSet":
        """The set with its deals as they now stand in the whole book."""
        return replace(self, deals=[book[deal.place] for deal in self.deals])


def in_book_order(deals: Iterable[BookDeal]) -> list[BookDeal]:
    return sorted(deals, key=lambda deal: deal.place)


def netting_sets_of(deals: Sequence[BookDeal], credit: CreditSource) -> list[BookSet]:
    """The sets, in the order of their first deals. A deal that names no set is one of its own, with the deal's id.

    A fault in the credit file fails the sets that it bears on. It is raised if that is all of them.
    """
    names = [_set_named_by(deal.entry) for deal in deals]
    named = set(filter(None, names))
    members: dict[str | int, list[BookDeal]] = {}
    for deal, name in zip(deals, names, strict=True):
        if not name and deal.id in named and deal.entry.source:
            message = "it has no `netting_set`, and its id is another set's name; give it one, or another id"
            deal = deal.failed(Message("ambiguous-value", message))
        members.setdefault(name or (deal.id if deal.id in named else deal.place), []).append(deal)
    stray_errors, stray_warnings = _strays([deal for deal, name in zip(deals, names, strict=True) if not name], named)

    netting_sets = []
    faults = []
    for key, its_deals in members.items():
        set_id = key if isinstance(key, str) else its_deals[0].id
        agreement, warnings = _agreement(set_id, its_deals, credit)
        faults.append(credit.faults_of(set_id, agreement.counterparty, its_deals[0].currency))
        if key in named:
            warnings = stray_warnings + warnings
        netting_sets.append(BookSet(set_id, its_deals, agreement, warnings, faults[-1] or stray_errors.get(set_id, [])))
    if faults and all(faults):
        raise InputError(dict.fromkeys(problem for problems in faults for problem in problems))
    return netting_sets


def _set_named_by(entry: BookEntry) -> str | None:
    """A word such as N/A names none. Nor does a row whose cells may be under the wrong columns."""
    for name in () if entry.is_ragged else values_of(entry.tags, NETTING_SET):
        if _PLACEHOLDER.fullmatch(name) or not (is_gap(name) or is_failed_lookup(name) or _NO_SET.fullmatch(name)):
            return name
    return None


def _strays(unnetted: Sequence[BookDeal], named: set[str]) -> tuple[dict[str, list[Message]], list[Message]]:
    """The error of each set that a failed deal names in any cell; and a warning for all, if a deal's is unknown."""
    errors = {}
    unknown = []
    for deal in unnetted:
        entry = deal.entry
        homes = [text for text in entry.loose_texts if text in named]
        for home in homes:
            message = f"it has no total, since the deal {entry.id} failed, and may be its own"
            errors[home] = [Message("ambiguous-value", message)]
        if entry.source is None:
            unknown.append(f"{entry.file} could not be read")
        elif (entry.is_ragged and not homes) or any(map(is_failed_lookup, values_of(entry.tags, NETTING_SET))):
            unknown.append(f"the set of the deal {entry.id} could not be read")
    if not unknown:
        return errors, []
    return errors, [Message("incomplete-netting-set", f"{first_few(unknown, 3)}, so this set may lack some deals")]


def _counterparty_of(entry: BookEntry, credit: CreditSource) -> str | None:
    """A deal may give both a name and a code. The one that the credit file has is taken."""
    names = [] if entry.is_ragged else values_of(entry.tags, COUNTERPARTY)
    known = [name for name in names if name in credit.terms.counterparties or ("counterparties", name) in credit.faults]
    return next(iter(known or [name for name in names if not is_gap(name)]), None)


def _agreement(set_id: str, deals: Sequence[BookDeal], credit: CreditSource) -> tuple[Agreement, list[Message]]:
    """The counterparty is the credit file's for the set, or else the one that its deals name."""
    terms = credit.terms
    agreement = terms.netting_sets.get(set_id, Agreement())
    tagged = list(dict.fromkeys(filter(None, (_counterparty_of(deal.entry, credit) for deal in deals))))
    counterparty = agreement.counterparty or (tagged[0] if len(tagged) == 1 else None)
    warnings = []
    if len(tagged) > 1:
        message = f"its deals name the counterparties {first_few(tagged, 3)}, and yet are netted; check them"
        warnings.append(Message("counterparties-differ", message))
    elif tagged and tagged[0] != counterparty and tagged[0] in terms.counterparties:
        message = f"its deals name the counterparty {tagged[0]}, but the credit file's {counterparty} is used"
        warnings.append(Message("counterparties-differ", message))
    if len(deals) > 1 and _PLACEHOLDER.fullmatch(set_id):
        message = f"{quoted(set_id)} is read as a set's name; empty the cell of a deal that has no set"
        warnings.append(Message("doubtful-set-name", message))
    has_been_read = any(deal.entry.source and not deal.entry.is_ragged for deal in deals)
    is_faulty = ("counterparties", counterparty) in credit.faults or ("netting_sets", set_id) in credit.faults
    if terms.counterparties and counterparty not in terms.counterparties and has_been_read and not is_faulty:
        if counterparty:
            remedy = f"add {counterparty} to the credit file's `counterparties`"
        else:
            remedy = "give it a `counterparty` under the credit file's `netting_sets`"
        warnings.append(Message("no-cva", f"it has no CVA; {remedy}"))
    return Agreement(counterparty, agreement.collateral), warnings


def doubtful_names(netting_sets: Sequence[BookSet], credit: CreditSource) -> list[Message]:
    """Warnings of names that may be slips, of tags that may be meant to net, and of faults that no set met."""
    ids = dict.fromkeys(netting_set.id for netting_set in netting_sets)
    warnings = []
    if credit.file and (unused := [name for name in credit.terms.netting_sets if name not in ids]):
        message = f"no deal is in {first_few(unused, 5)}; check each name against the deals' `netting_set`"
        warnings.append(credit.file.problem(message, ("netting_sets",), code="empty-netting-set"))
    by_lower_case: dict[str, str] = {}
    for name in ids:
        if (other := by_lower_case.setdefault(name.lower(), name)) != name:
            message = f"{other} and {name} are two netting sets; spell them alike if they are one"
            warnings.append(Message("doubtful-set-name", message))
    entries = [deal.entry for netting_set in netting_sets for deal in netting_set.deals]
    for tag in dict.fromkeys(tag for entry in entries if not values_of(entry.tags, NETTING_SET) for tag in entry.tags):
        if _MAY_NAME_A_SET.search(tag):
            message = f"deals are not netted by the tag `{tag}`; if they should be, name it netting_set"
            warnings.append(Message("tag-not-netted", message))
    met = {("netting_sets", each.id) for each in netting_sets}
    met |= {("counterparties", each.agreement.counterparty or "") for each in netting_sets}
    for entry, problems in credit.faults.items():
        warnings += [unneeded(problem) for problem in problems if entry not in met]
    return warnings


def unneeded(fault: Message | InputError) -> Message:
    """A fault of the credit file is only a warning where it bears on no set."""
    return Message("unused-credit-fault", f"{fault} (no deal here needs it)")
