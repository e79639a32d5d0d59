"""YAML files as dicts, lists and text, with the line of every key.

The tree is built from the parser's events. So no scalar is given a type by YAML's rules, nothing is constructed from a
tag, and the limits are checked as the file is read: PyYAML's own composer would recurse without bound.
"""

import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from lmmcli import limits
from lmmcli.errors import InputError, Key, Message
from lmmcli.files.readers.text import FileOrData, decode, read_bytes, refusal, unreadable
from lmmcli.parsing.values import is_failed_lookup, quoted

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_CORE = "tag:yaml.org,2002:"
_HARMLESS_TAGS = {None, "!", *(_CORE + name for name in ("str", "int", "float", "bool", "timestamp", "seq", "map"))}
_NULLS = ("", "~", "null", "Null", "NULL")
# JSON writes a character past U+FFFF as two escapes, and YAML as one.
_SURROGATE_PAIR = re.compile(r"\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}")
# Text copied from a web page has no-break spaces where YAML needs plain ones: in the indent, after a colon or a dash.
_NO_BREAK_SPACES = re.compile("^[ \xa0-]+|:\xa0+", re.MULTILINE)
_FIRST_DEAL = re.compile(r"^deals: *(\n *- )", re.MULTILINE)
_TOO_DEEP = f"lists and mappings are nested deeper than the limit of {limits.NESTING}; check the brackets"
_REMEDIES = {
    "mapping values are not allowed": "check the indentation, and put text that holds ': ' in quotes",
    "expected ':'": "write each entry as `key: value`, with a space after the colon",
    "flow": "check the commas, and close every [ and {",
    "quoted scalar": "close the quote; put text with backslashes in single quotes",
    "cannot start any token": "put text that starts with %, @ or ` in quotes, and remove any code fence",
}


class _Node(NamedTuple):
    """A value and its line (in a mapping, that of its key). An alias shares the value of its anchor."""

    value: "dict[str, _Node] | list[_Node] | str | None"
    line: int
    height: int = 0


@dataclass
class Document:
    """A YAML file, or a mapping in its place. `data` holds only dicts, lists, text and None."""

    path: FileOrData
    data: Any
    sha256: str
    failed_lookups: list[Key] = field(default_factory=list)  # each `key: #N/A`, which YAML takes for a comment
    _root: _Node | None = field(default=None, repr=False, compare=False)

    def line(self, key: Key) -> int | None:
        """The line of the deepest part of `key` that exists. Other parts, such as union tags, are skipped."""
        node = self._root
        line = None
        if node is None:
            return None
        for part in key:
            if isinstance(node.value, dict) and str(part) in node.value:
                node = node.value[str(part)]
            elif isinstance(node.value, list) and isinstance(part, int) and 0 <= part < len(node.value):
                node = node.value[part]
            else:
                continue
            line = node.line
        return line


def read_yaml(path: Path) -> Document:
    """Read a file that holds one YAML document."""
    raw = read_bytes(path)
    text = _SURROGATE_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), decode(raw, path))
    if "\xa0" in text:
        text = _NO_BREAK_SPACES.sub(lambda spaces: spaces[0].replace("\xa0", " "), text)
    first_deal = _FIRST_DEAL.search(text)
    if first_deal and text.count(first_deal[1], first_deal.start()) > limits.DEALS:  # before seconds of parsing
        line = text.count("\n", 0, first_deal.start()) + 1
        raise refusal(path, f"there are more than {limits.DEALS:,} deals; split the file", line, code="past-limit")
    try:
        root = _Builder(path, yaml.parse(text, _LOADER)).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, text, error) from None
    lines = {line for line, content in enumerate(text.split("\n"), 1) if _ends_in_failed_lookup(content)}
    return Document(
        path=path,
        data=_plain(root),
        sha256=hashlib.sha256(raw).hexdigest(),
        failed_lookups=list(_empty_keys(root, lines, ())) if lines else [],
        _root=root,
    )


def _ends_in_failed_lookup(line: str) -> bool:
    _, mark, comment = line.partition(" #")
    return bool(mark) and is_failed_lookup("#" + comment)


def _empty_keys(node: _Node, lines: set[int], key: Key) -> Iterator[Key]:
    """The keys of the null values on these lines."""
    if isinstance(node.value, dict):
        for name, child in node.value.items():
            yield from _empty_keys(child, lines, (*key, name))
    elif isinstance(node.value, list):
        for place, child in enumerate(node.value):
            yield from _empty_keys(child, lines, (*key, place))
    elif node.value is None and node.line in lines:
        yield key


def _plain(node: _Node) -> Any:
    if isinstance(node.value, dict):
        return {key: _plain(child) for key, child in node.value.items()}
    if isinstance(node.value, list):
        return [_plain(child) for child in node.value]
    return node.value


def _syntax_error(path: Path, text: str, error: yaml.MarkedYAMLError) -> InputError:
    lines = text.rstrip("\n").split("\n")
    line = min(error.problem_mark.line + 1, len(lines)) if error.problem_mark else 1
    if re.match(r"[ -]*\t", lines[line - 1]):
        return unreadable(path, "this line is indented with a tab, which YAML forbids; use spaces", line)
    cause = error.problem or "a syntax error"
    # libyaml scans ahead of its events, so it may meet its own limit before ours is checked.
    if "nesting depth" in cause:
        return refusal(path, _TOO_DEEP, line, code="past-limit")
    if error.context and error.context_mark and error.context_mark.line + 1 < line:
        cause += f" {error.context} that starts on line {error.context_mark.line + 1}"
    remedies = (remedy for sign, remedy in _REMEDIES.items() if sign in f"{error.problem} {error.context}")
    return unreadable(path, f"not valid YAML: {cause}; {next(remedies, 'check the indentation and punctuation')}", line)


class _Builder:
    """Turns the parser's events into nodes, counting each alias at the size that it will expand to."""

    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self.path = path
        self.events = events
        self.count = 0
        self.anchors: dict[str, tuple[_Node, int] | None] = {}
        self.repeats: list[Message] = []

    def document(self) -> _Node:
        root = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._node(next(self.events), ())
                if node.value is None:
                    continue
                if root is not None:
                    message = "a second YAML document starts here; remove the `---` above, or use two files"
                    raise unreadable(self.path, message, node.line)
                root = node
        if root is None:
            raise unreadable(self.path, "the file is empty; it needs `key: value` lines")
        if self.repeats:
            raise InputError(self.repeats)
        return root

    def _node(self, event: Any, key: Key) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), line, len(key))
        if event.tag not in _HARMLESS_TAGS:
            tag = quoted(event.tag.replace(_CORE, "!!"))
            raise unreadable(self.path, f"the tag {tag} is not allowed; remove it, or put the text in quotes", line)
        before = self.count
        self._grow(1, line)
        if event.anchor:
            self.anchors[event.anchor] = None
        if isinstance(event, yaml.ScalarEvent):
            null = event.value in _NULLS and not event.style and event.tag is None
            node = _Node(None if null else event.value, line)
        else:
            self._check_depth(len(key) + 1, line)
            value = self._mapping(key) if isinstance(event, yaml.MappingStartEvent) else self._sequence(key)
            children = value.values() if isinstance(value, dict) else value
            node = _Node(value, line, 1 + max((child.height for child in children), default=0))
        if event.anchor:
            self.anchors[event.anchor] = (node, self.count - before)
        return node

    def _alias(self, name: str, line: int, depth: int) -> _Node:
        if name not in self.anchors:
            raise unreadable(self.path, f"*{name} has no anchor; mark a value above it with &{name}", line)
        anchored = self.anchors[name]
        if anchored is None:
            raise unreadable(self.path, f"*{name} is inside the value that it refers to; move it out of &{name}", line)
        node, size = anchored
        self._grow(size, line)
        self._check_depth(depth + node.height, line)
        return _Node(node.value, line, node.height)

    def _sequence(self, key: Key) -> list[_Node]:
        items: list[_Node] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self._node(event, (*key, len(items))))
        return items

    def _mapping(self, key: Key) -> dict[str, _Node]:
        entries: dict[str, _Node] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            label = self._node(event, (*key, "?"))
            name = event.value if isinstance(event, yaml.ScalarEvent) else label.value
            if not isinstance(name, str):
                raise unreadable(
                    self.path, "a key must be text, not a list or a mapping; check the brackets", label.line
                )
            child = self._node(next(self.events), (*key, name))
            if name in entries:
                message = f"this key is repeated (first on line {entries[name].line}); keep one of them"
                self.repeats.append(Message("bad-value", message, str(self.path), label.line, (*key, name)))
            else:
                entries[name] = child if child.line == label.line else child._replace(line=label.line)
        return self._merged(entries.pop("<<"), entries) if "<<" in entries else entries

    def _merged(self, merge: _Node, entries: dict[str, _Node]) -> dict[str, _Node]:
        """A mapping's own keys beat merged ones, and an earlier merged mapping beats a later one."""
        merged: dict[str, _Node] = {}
        for source in merge.value if isinstance(merge.value, list) else [merge]:
            if not isinstance(source.value, dict):
                raise unreadable(self.path, "`<<` merges mappings only; write it like `<<: *name`", merge.line)
            for name, child in source.value.items():
                merged.setdefault(name, child)
        return merged | entries

    def _grow(self, size: int, line: int) -> None:
        self.count += size
        if self.count > limits.YAML_NODES:
            message = f"with aliases expanded, the file passes the limit of {limits.YAML_NODES:,} values; split it"
            raise refusal(self.path, message, line, "past-limit")

    def _check_depth(self, depth: int, line: int) -> None:
        if depth > limits.NESTING:
            raise refusal(self.path, _TOO_DEEP, line, code="past-limit")
