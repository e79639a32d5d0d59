"""`lmm convert`: the trades of XML files, as one deal file."""

from collections.abc import Sequence
from pathlib import Path

import yaml

from lmmcli.errors import InputError, Message
from lmmcli.files.books import Book, is_xml
from lmmcli.files.folders import expanded
from lmmcli.files.readers.text import refusal
from lmmcli.pipeline.arguments import refuse_to_replace_inputs
from lmmcli.pipeline.monitor import announce


class _Dumper(yaml.SafeDumper):
    """A deal file's values are all text, so a number or a date needs no quotes to stay so."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeDumper.yaml_implicit_resolvers.items()
    }


def run_convert(paths: Sequence[Path], party: str | None, output: Path | None) -> tuple[str, list[Message]]:
    """The deal file's text, and the errors of the trades that it lacks. Warnings and errors stay in it as comments."""
    for path in paths:
        if not is_xml(path) and not path.is_dir():
            raise refusal(path, "only FpML and ORE portfolios are converted; give .xml files", code="bad-usage")
    book = Book.read([path for path, _ in expanded(paths) if is_xml(path)], {"party": party})
    refuse_to_replace_inputs([output] if output else [], read=book.files, entries=book.entries)
    problems = [problem for entry in book.entries if entry.error for problem in entry.error.problems]
    if not any(entry.deal and not entry.error for entry in book.entries):
        raise InputError(problems or [Message("bad-usage", "there are no trades here; give XML files that have some")])
    announce([*book.warnings, *(warning for entry in book.entries if not entry.error for warning in entry.warnings)])
    parts = ["deals:\n"]
    ids: set[str] = set()
    for entry in book.entries:
        if entry.error or entry.source is None:
            parts += [
                _comment(f"{entry.id} is left out: {each}") for each in (entry.error.problems if entry.error else ())
            ]
            continue
        parts += [_comment(f"{warning} [{warning.code}]") for warning in entry.warnings]
        deal_id = entry.id
        while deal_id in ids:  # an id must be unique in one file
            deal_id += f" ({Path(entry.file).stem})"
        ids.add(deal_id)
        deal = entry.source.data["deals"][entry.place] | {"id": deal_id}
        parts.append(yaml.dump([deal], Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120))
    return "".join(parts), problems


def _comment(text: str) -> str:
    return f"# {''.join(each if each.isprintable() else ' ' for each in text)}\n"
