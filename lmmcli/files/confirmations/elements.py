"""An XML file as a tree that remembers what has been read of it, so that no term can be passed over in silence."""

import difflib
import io
import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from lmmcli import limits
from lmmcli.codes import Code
from lmmcli.errors import Invalid, Message
from lmmcli.files.readers.text import decode, refusal, unreadable
from lmmcli.parsing.values import quoted

T = TypeVar("T")

Descriptive = Mapping[str, str]
"""The elements that only describe a trade, each with the names that it may hold at any depth; `*` is any."""

_NUMBER = re.compile(r"[+-]?([0-9]{1,30}(\.[0-9]{0,40})?|\.[0-9]{1,40})([eE][+-]?[0-9]{1,2})?")
_DATE = re.compile(r"([0-9]{4})[-/.]?([0-9]{2})[-/.]?([0-9]{2})(Z|[+-][0-9]{2}:[0-9]{2})?")
_TOO_DEEP = f"elements are nested deeper than the limit of {limits.NESTING}; check the closing tags"
_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)


class Refused(Exception):
    """Why a trade cannot be read, at the element that is at fault."""

    def __init__(self, message: Message) -> None:
        self.message = message


@dataclass(eq=False, slots=True)
class Node:
    """An element, or an attribute, whose name then starts with @. Whatever is found through one counts as read."""

    name: str
    line: int
    parent: "Node | None"
    ids: ChainMap[str, list["Node"]]  # its own trade's, and then the whole file's
    content: str = ""
    children: list["Node"] = field(default_factory=list)
    is_read: bool = False
    is_content_read: bool = False
    warnings: tuple[Message, ...] = ()

    def all(self, path: str) -> list["Node"]:
        """The children of one name; or with a path such as Spreads/Spread, those of one child."""
        outer, _, name = path.rpartition("/")
        holder = self.find(outer) if outer else self
        found = [child for child in holder.children if child.name == name] if holder else []
        if len(found) > limits.PERIODS and holder and holder.parent:
            raise holder.refused(f"this lists more than {limits.PERIODS:,} of {name}; shorten it", "past-limit")
        for child in found:
            child.is_read = True
        return found

    def find(self, path: str) -> "Node | None":
        found = self.all(path)
        if len(found) > 1:
            raise found[1].refused("this is given twice; keep one", "bad-value")
        return found[0] if found else None

    def given(self, path: str) -> "Node | None":
        """As `find`, but an empty element is none."""
        found = self.find(path)
        return found if found and (found.content or found.children) else None

    def need(self, path: str) -> "Node":
        name, _, rest = path.partition("/")
        if found := self.find(name):
            return found.need(rest) if rest else found
        unread = {child.name: child for child in self.children if not child.is_read}
        for near in difflib.get_close_matches(name, unread, n=1, cutoff=0.8):
            raise unread[near].refused(f"this stands where {name} is needed; correct it", "unknown-key")
        raise self.refused(f"its {name} is missing; add it", "missing-key")

    def target(self) -> "Node":
        """The element that this one's `href` names. Of several, it is the one in the same trade."""
        name = self.need("@href").text()
        found = self.ids.get(name, [])
        if len(found) != 1:
            raise self.refused(f"its href, {quoted(name)}, must be the id of one element of this file", "bad-value")
        return found[0]

    def text(self) -> str:
        self.is_content_read = True
        if not self.content:
            raise self.refused("this is empty; give its value", "bad-value")
        return self.content

    def choice(self, table: Mapping[str, T]) -> T:
        """What the table has for this element's text, in any letter case."""
        for name, value in table.items():
            if name.lower() == self.text().lower():
                return value
        raise self.refused(f"{quoted(self.text())} is not supported; lmm reads {', '.join(table)}")

    def flag(self) -> bool:
        return self.choice(_FLAGS)

    def number(self) -> Decimal:
        if not _NUMBER.fullmatch(self.text()):
            raise self.refused(f"{quoted(self.text())} is not a number; write it like 1000000 or 0.025", "bad-value")
        return Decimal(self.text())

    def whole(self) -> int:
        if not re.fullmatch(r"[+-]?[0-9]{1,5}", self.text()):
            raise self.refused(f"{quoted(self.text())} is not a whole number of days or periods", "bad-value")
        return int(self.text())

    def day(self) -> date:
        with suppress(ValueError):
            if (parts := _DATE.fullmatch(self.text())) and 1903 <= int(parts[1]) <= 2197:
                return date(int(parts[1]), int(parts[2]), int(parts[3]))
        raise self.refused(f"{quoted(self.text())} is no date from 1903 to 2197; write it like 2024-03-19", "bad-value")

    def read(self, path: str, reader: Callable[["Node"], T], default: T) -> T:
        """The value of a child, which may be empty or left out."""
        found = self.given(path)
        return reader(found) if found else default

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def pass_over(self) -> None:
        for node in self.walk():
            node.is_read = node.is_content_read = True

    def message(self, code: Code, text: str) -> Message:
        is_attribute = self.parent and self.name.startswith("@")
        key = (self.parent.name, self.name) if self.parent and is_attribute else (self.name,)
        return Message(code, text, line=self.line, key=key)

    def refused(self, text: str, code: Code = "not-supported") -> Refused:
        return Refused(self.message(code, text))

    def warn(self, code: Code, text: str) -> None:
        self.warnings = (*self.warnings, self.message(code, text))

    def leave_out(self, text: str) -> None:
        """Price without this term, and say so."""
        self.pass_over()
        self.warn("term-left-out", text)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put a fault of the lower layers to this element."""
        try:
            yield
        except Invalid as error:
            raise self.refused(": ".join([*map(str, error.key), str(error)]), error.code) from None

    def unread(self, descriptive: Descriptive, allowed: frozenset[str] = frozenset()) -> Iterator[Message]:
        """An error for each element, attribute or text in this one that was not read, and does not merely describe."""
        if self.name in descriptive:
            allowed |= frozenset(descriptive[self.name].split())
        describes = self.name in descriptive or self.name in allowed
        if "*" in allowed or (self.name.endswith("Scheme") and self.name.startswith("@")):
            return
        if not self.is_read and not describes:
            text = "lmm does not know this term here, and will not price without it; remove it if it only describes"
            yield self.message("unknown-key", text)
            return
        if self.content and not self.is_content_read and not describes:
            yield self.message("bad-value", f"the text {quoted(self.content)} has no meaning here; remove it")
        for child in self.children:
            yield from child.unread(descriptive, allowed)


def parse(raw: bytes, path: Path) -> tuple[Node, str]:
    """The root element, and its namespace. No DTD is read, no entity expanded, and nothing fetched."""
    from lxml import etree

    text = decode(raw, path)
    if (doctype := text.find("<!DOCTYPE")) >= 0:
        line = text.count("\n", 0, doctype) + 1
        raise unreadable(path, "a DOCTYPE can bring in other files, so none is read; remove it", line)
    if text.count("<") - text.count("</") + text.count("=") > limits.YAML_NODES:
        message = f"there are more than {limits.YAML_NODES:,} elements and attributes; split the file"
        raise refusal(path, message, code="past-limit")
    events = etree.iterparse(
        io.BytesIO(text.encode()),
        events=("start", "end"),
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    ids: ChainMap[str, list[Node]] = ChainMap()
    opened: list[Node] = []
    namespace = ""
    try:
        for event, element in events:
            if event == "end":
                node = opened.pop()
                node.content = " ".join(" ".join([element.text or "", *(c.tail or "" for c in element)]).split())
                del element[:]
                continue
            if len(opened) == limits.NESTING:
                raise refusal(path, _TOO_DEEP, element.sourceline, "past-limit")
            if not opened:
                namespace = element.tag.rpartition("}")[0].lstrip("{")
            if len(opened) == 1:
                ids = opened[0].ids.new_child()
            node = Node(element.tag.removeprefix(f"{{{namespace}}}"), element.sourceline, None, ids)
            for name, value in element.items():
                if not name.startswith("{http://www.w3.org/2001/XMLSchema-instance}"):
                    node.children.append(Node(f"@{name}", node.line, node, ids, value.strip()))
            if name := element.get("id"):
                for scope in ids.maps:
                    scope.setdefault(name.strip(), []).append(node)
            if opened:
                node.parent = opened[-1]
                opened[-1].children.append(node)
            opened.append(node)
    except etree.XMLSyntaxError as error:
        if "Excessive depth" in error.msg:  # libxml2 has a limit too, and reads ahead
            raise refusal(path, _TOO_DEEP, error.lineno, "past-limit") from None
        raise unreadable(path, f"this is not well-formed XML: {error.msg}", error.lineno or 1) from None
    node.is_read = True
    return node, namespace
