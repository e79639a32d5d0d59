"""A book's deals sorted into netting sets, and all that is found out about each set as a run goes on."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from lmmcli.counterparty.credit import Agreement, DefaultCurve
from lmmcli.counterparty.figures import Profile
from lmmcli.errors import InputError
from lmmcli.files.book_entries import BookEntry
from lmmcli.files.credit_files import CreditSource
from lmmcli.files.layouts.tags import COUNTERPARTY, NETTING_SET, values_of
from lmmcli.files.readers.values import is_failed_lookup, is_gap, quoted
from lmmcli.pipeline.deal_result import DealResult
from lmmcli.wording import first_few

_NO_SET = re.compile(r"not? (applicable|nett(ed|ing)|set)|un-?netted|standalone", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"na|tb[acd]|0|\?+|no|false|nil|nan|blank|un(known|assigned)|no csa", re.IGNORECASE)
"""Each may be a set's name, and so is taken for one."""
_MAY_NAME_A_SET = re.compile(r"net+ing|netset|csa|isda|agreement")


@dataclass(eq=False)
class SetResult:
    id: str
    deals: list[DealResult] = field(default_factory=list)
    agreement: Agreement = field(default_factory=Agreement)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None  # why it has no figures, though its deals may have theirs
    run: int = 0  # the place of its paths' record
    measure: str = ""
    labels: Sequence[str] = ()  # of its dates
    counterparty_curve: DefaultCurve | None = None
    own_curve: DefaultCurve | None = None
    netted: Profile | None = None
    alone: dict[DealResult, Profile] = field(default_factory=dict)

    @property
    def sound_deals(self) -> list[DealResult]:
        return [deal for deal in self.deals if deal.error is None]


def netting_sets_of(deals: Sequence[DealResult], credit: CreditSource) -> list[SetResult]:
    """In the order of their first deals. A deal that names no set is one of its own, with the deal's id.

    A fault in the credit file fails the sets that it bears on. It is raised if that is all of them.
    """
    names = [_set_named_by(deal.entry) for deal in deals]
    named = set(filter(None, names))
    by_key: dict[str | int, SetResult] = {}
    for place, (deal, name) in enumerate(zip(deals, names, strict=True)):
        if not name and deal.entry.id in named and deal.entry.source:
            deal.fail("it has no `netting_set`, and its id is another set's name; give it one, or another id")
        key = name or (deal.entry.id if deal.entry.id in named else place)
        by_key.setdefault(key, SetResult(name or deal.entry.id)).deals.append(deal)
    netting_sets = list(by_key.values())
    unnetted = [deal for deal, name in zip(deals, names, strict=True) if not name]
    _mind_strays(unnetted, {name: by_key[name] for name in named})

    faults = []
    for netting_set in netting_sets:
        _agree(netting_set, credit)
        counterparty = netting_set.agreement.counterparty
        faults.append(credit.faults_of(netting_set.id, counterparty, netting_set.deals[0].currency))
        if faults[-1]:
            netting_set.error = "\n".join(map(str, faults[-1]))
    if faults and all(faults):
        raise InputError(dict.fromkeys(problem for problems in faults for problem in problems))
    return netting_sets


def _set_named_by(entry: BookEntry) -> str | None:
    """A word such as N/A names none. Nor does a row whose cells may be under the wrong columns."""
    for name in () if entry.is_ragged else values_of(entry.tags, NETTING_SET):
        if _PLACEHOLDER.fullmatch(name) or not (is_gap(name) or is_failed_lookup(name) or _NO_SET.fullmatch(name)):
            return name
    return None


def _mind_strays(unnetted: Sequence[DealResult], named: dict[str, SetResult]) -> None:
    """A set has no total if a failed deal names it in any cell. It warns if a deal's set cannot be told at all."""
    unknown = []
    for deal in unnetted:
        entry = deal.entry
        homes = [named[text] for text in entry.loose_texts if text in named]
        for home in homes:
            home.error = f"it has no total, since the deal {entry.id} failed, and may be its own"
        if entry.source is None:
            unknown.append(f"{entry.file} could not be read")
        elif (entry.is_ragged and not homes) or any(map(is_failed_lookup, values_of(entry.tags, NETTING_SET))):
            unknown.append(f"the set of the deal {entry.id} could not be read")
    for netting_set in named.values() if unknown else ():
        netting_set.warnings.append(f"{first_few(unknown, 3)}, so this set may lack some deals")


def _counterparty_of(entry: BookEntry, credit: CreditSource) -> str | None:
    """Of a deal's name and code for it, the one that the credit file has."""
    names = [] if entry.is_ragged else values_of(entry.tags, COUNTERPARTY)
    known = [name for name in names if name in credit.terms.counterparties or ("counterparties", name) in credit.faults]
    return next(iter(known or [name for name in names if not is_gap(name)]), None)


def _agree(netting_set: SetResult, credit: CreditSource) -> None:
    """The counterparty is the credit file's for the set, or else the one that its deals name."""
    terms = credit.terms
    agreement = terms.netting_sets.get(netting_set.id, Agreement())
    tagged = list(dict.fromkeys(filter(None, (_counterparty_of(deal.entry, credit) for deal in netting_set.deals))))
    counterparty = agreement.counterparty or (tagged[0] if len(tagged) == 1 else None)
    netting_set.agreement = Agreement(counterparty, agreement.collateral)
    warnings = netting_set.warnings
    if len(tagged) > 1:
        warnings.append(f"its deals name the counterparties {first_few(tagged, 3)}, and yet are netted; check them")
    elif tagged and tagged[0] != counterparty and tagged[0] in terms.counterparties:
        warnings.append(f"its deals name the counterparty {tagged[0]}, but the credit file's {counterparty} is used")
    if len(netting_set.deals) > 1 and _PLACEHOLDER.fullmatch(netting_set.id):
        warnings.append(f"{quoted(netting_set.id)} is read as a set's name; empty the cell of a deal that has no set")
    has_been_read = any(deal.entry.source and not deal.entry.is_ragged for deal in netting_set.deals)
    is_faulty = ("counterparties", counterparty) in credit.faults or ("netting_sets", netting_set.id) in credit.faults
    if terms.counterparties and counterparty not in terms.counterparties and has_been_read and not is_faulty:
        if counterparty:
            warnings.append(f"it has no CVA; add {counterparty} to the credit file's `counterparties`")
        else:
            warnings.append("it has no CVA; give it a `counterparty` under the credit file's `netting_sets`")


def doubtful_names(netting_sets: Sequence[SetResult], credit: CreditSource) -> list[str]:
    """Warnings of names that may be slips, of tags that may be meant to net, and of faults that no set met."""
    ids = dict.fromkeys(netting_set.id for netting_set in netting_sets)
    warnings = []
    if credit.file and (unused := [name for name in credit.terms.netting_sets if name not in ids]):
        message = f"no deal is in {first_few(unused, 5)}; check each name against the deals' `netting_set`"
        warnings.append(str(credit.file.problem(message, ("netting_sets",))))
    by_lower_case: dict[str, str] = {}
    for name in ids:
        if (other := by_lower_case.setdefault(name.lower(), name)) != name:
            warnings.append(f"{other} and {name} are two netting sets; spell them alike if they are one")
    entries = [deal.entry for netting_set in netting_sets for deal in netting_set.deals]
    for tag in dict.fromkeys(tag for entry in entries if not values_of(entry.tags, NETTING_SET) for tag in entry.tags):
        if _MAY_NAME_A_SET.search(tag):
            warnings.append(f"deals are not netted by the tag `{tag}`; if they should be, name it netting_set")
    met = {("netting_sets", each.id) for each in netting_sets}
    met |= {("counterparties", each.agreement.counterparty or "") for each in netting_sets}
    for entry, problems in credit.faults.items():
        warnings += [f"{problem} (no deal here needs it)" for problem in problems if entry not in met]
    return warnings
