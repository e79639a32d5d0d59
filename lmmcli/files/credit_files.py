"""A credit file, laid out on a market with each fault put down to its line."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.counterparty.credit import QUARTERLY, CreditTerms, DefaultCurve, Party
from lmmcli.counterparty.dates import ExposureDates
from lmmcli.errors import InputError, Message
from lmmcli.files.book_entries import FAILED_LOOKUP
from lmmcli.files.books import kind_of
from lmmcli.files.inputs import Input
from lmmcli.files.magnitudes.runs import size_doubts
from lmmcli.files.readers.text import FileOrData, refusal
from lmmcli.files.schemas.credit import CreditFile
from lmmcli.market.dates.clock import Clock
from lmmcli.market.dates.conventions import Conventions
from lmmcli.market.market import Market
from lmmcli.parsing.fields import word
from lmmcli.parsing.readings import Reading, Readings
from lmmcli.parsing.values import may_be_in, tidied

_ENTRIES = ("counterparties", "netting_sets")
"""The blocks whose entries each fail alone."""

Entry = tuple[str, str]
"""An entry's block, and its name there."""


class DefaultCurves(NamedTuple):
    own: DefaultCurve | None
    counterparties: dict[str, DefaultCurve]
    faults: dict[str, InputError]  # of each counterparty whose quotes give no curve


@dataclass(frozen=True, eq=False)
class CreditSource:
    """A credit file as it was read. The defaults are those of a run that has none."""

    terms: CreditTerms = CreditTerms()  # noqa: RUF009
    file: Input | None = None
    faults: dict[Entry, list[Message]] = field(default_factory=dict)  # of the entries that are left out of `terms`
    amounts: tuple[Reading, ...] = ()  # those that name a currency

    @staticmethod
    def read(path: FileOrData) -> "CreditSource":
        file = Input.read(path)
        if file.key_of("deals") or kind_of(file) in ("market", "scenarios", "output"):
            message = "this is not a credit file; give one that has `counterparties` or `netting_sets`"
            raise refusal(path, message, 1, "bad-usage")
        faults: dict[Entry, list[Message]] = {}
        problems = [file.problem(FAILED_LOOKUP, key) for key in file.failed_lookups()]
        while True:
            _put_down_to_entries(file, problems, faults)
            readings = Readings()
            try:
                schema = file.check(CreditFile.model_validate, _without(file.data, faults), readings=readings)
                with file.located():
                    terms = schema.build([name for block, name in faults if block == "counterparties"])
                break
            except InputError as error:
                problems = list(error.problems)
        file.warnings += map(file.placed, size_doubts(readings.within(schema)))
        amounts = tuple(reading for reading in readings.within(schema) if reading.kind == "amount" and reading.unit)
        return CreditSource(terms, file, faults, amounts)

    def faults_of(self, netting_set: str, counterparty: str | None, currency: str | None) -> list[Message]:
        """What is wrong with the entries that one netting set needs."""
        faults = [
            *self.faults.get(("netting_sets", netting_set), []),
            *self.faults.get(("counterparties", counterparty or ""), []),
        ]
        for amount in self.amounts:
            if self.file and currency and amount.key[1] == netting_set and not may_be_in(str(amount.unit), currency):
                message = f"this is in {amount.unit}, but the set's deals are valued in {currency}; give it in that"
                faults.append(self.file.problem(message, amount.key))
        return faults

    @property
    def files(self) -> dict[str, str]:
        return self.file.files if self.file else {}

    @property
    def warnings(self) -> list[Message]:
        return self.file.warnings if self.file else []

    def dates(self, clock: Clock, last_payment: float) -> ExposureDates:
        with self._located("dates"):
            return ExposureDates.of(self.terms.dates or QUARTERLY, clock, last_payment)

    def default_curves(self, clock: Clock, discount: Callable[[Floats], Floats]) -> DefaultCurves:
        """Raises a fault of our own curve, which every set needs."""
        curves = {}
        faults = {}
        for key, party in self._parties().items():
            try:
                with self._located(*key):
                    curves[key] = party.default_curve(clock, discount)
            except InputError as error:
                if key == ("own",):
                    raise
                faults[key[1]] = error
        return DefaultCurves(curves.pop(("own",), None), {key[1]: curve for key, curve in curves.items()}, faults)

    def check(self, market: Market | None) -> None:
        """Raise every fault. With no market, time is in plain years at zero rates, and dates go unchecked."""
        clock = market.clock if market else Clock(Conventions())
        listed = self.terms.dates if isinstance(self.terms.dates, Sequence) else []
        curves = [party.quotes for party in self._parties().values() if isinstance(party.quotes, Mapping)]
        problems = [problem for found in self.faults.values() for problem in found]
        try:
            if market or not any(isinstance(when, date) for when in listed):
                self.dates(clock, last_payment=0.0)
            if market or not any(isinstance(stamp.when, date) for quotes in curves for stamp in quotes):
                faults = self.default_curves(clock, market.curves.discount.discount if market else np.ones_like).faults
                problems += [problem for error in faults.values() for problem in error.problems]
        except InputError as error:
            problems += error.problems
        if problems:
            raise InputError(problems)

    def _parties(self) -> dict[tuple[str, ...], Party]:
        """The parties, by their keys in the file."""
        parties: dict[tuple[str, ...], Party] = {("own",): self.terms.own} if self.terms.own else {}
        return parties | {("counterparties", name): party for name, party in self.terms.counterparties.items()}

    def _located(self, *key: str) -> AbstractContextManager[None]:
        return self.file.located(*key) if self.file else nullcontext()


def _put_down_to_entries(file: Input, problems: list[Message], faults: dict[Entry, list[Message]]) -> None:
    """Add each problem to its entry's faults. One that lies in no entry fails the whole file."""
    earlier = [problem for found in faults.values() for problem in found]
    names = {block: list(file.get(block)) for block in _ENTRIES if isinstance(file.get(block), dict)}
    for problem in problems:
        block, name, *_ = *map(str, problem.key), "", ""
        alike = [typed for typed in names.get(block, ()) if typed == name]
        alike = alike or [typed for typed in names.get(block, ()) if word(typed) == word(name)]
        if not alike or problem in earlier:
            raise InputError(dict.fromkeys([*earlier, *problems]))
        faults.setdefault((block, tidied(alike[0])), []).append(problem)


def _without(data: dict[str, Any], entries: Collection[Entry]) -> dict[str, Any]:
    return {
        key: {name: entry for name, entry in block.items() if (word(key), tidied(name)) not in entries}
        if isinstance(block, dict)
        else block
        for key, block in data.items()
    }
