"""Keys of a market replaced for one run, by `--set` or by a scenario."""

import json
import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import yaml

from lmmcli.errors import InputError, Invalid, Message
from lmmcli.files.inputs import Input, typed_key
from lmmcli.files.markets import MarketInputs, resolve
from lmmcli.files.readers.python_data import document_of
from lmmcli.files.readers.text import GivenData
from lmmcli.files.schemas.curves import FromFile
from lmmcli.files.schemas.runs import DealFileHead
from lmmcli.parsing.fields import word
from lmmcli.parsing.values import quoted

Replacements = Mapping[str, Any]
"""By dotted key, each value as a file would hold it: text, a list, a mapping, or None to remove the key."""


def replacements(given: str | Iterable[str] | Mapping[str, Any] | None) -> Replacements:
    """From a mapping, or from texts such as `model.correlation.beta=0.1`, whose values are YAML."""
    if not isinstance(given, Mapping):
        pairs = [_key_and_value(text) for text in ([given] if isinstance(given, str) else given or ())]
        given = dict(pairs)
        if len(given) < len(pairs):
            raise _refusal("a key is given twice; keep one")
    written: Replacements = document_of(GivenData.of("set", given)).data
    return written


def _key_and_value(text: str) -> tuple[str, Any]:
    key, _, value = (part.strip() for part in str(text).partition("="))
    try:
        parsed = yaml.load(value, yaml.BaseLoader)  # which makes only text, lists and mappings
    except (yaml.YAMLError, RecursionError):
        raise _refusal(f"{quoted(value)} is not a value; close every [ and {{, and check the commas") from None
    if not key or parsed is None:
        raise _refusal(f"{quoted(text)} is not KEY=VALUE; write such as model.factors=5, or KEY=null to remove a key")
    return key, None if parsed == "null" else parsed


def _refusal(message: str) -> InputError:
    return InputError([Message("bad-usage", message, "--set")])


def as_written(replaced: Replacements) -> dict[str, str]:
    """Each value as `--set` would take it."""
    return {key: value if isinstance(value, str) else json.dumps(value) for key, value in replaced.items()}


def resolved_with(document: Input, replaced: Replacements) -> MarketInputs:
    """The market with these keys replaced. One that lies in a table, or in a currency's own file, waits for that."""
    try:
        document = replace(document, data=deepcopy(document.data))
        waiting = {key: value for key, value in replaced.items() if not _put(document, key, value)}
        inputs = resolve(document)
        return _resolved_again(inputs, waiting) if waiting else inputs
    except InputError as error:
        keys = ", ".join(replaced)
        raise InputError(
            replace(each, message=f"{each.message} (with {keys} set)") for each in error.problems
        ) from None


def _resolved_again(inputs: MarketInputs, replaced: Replacements) -> MarketInputs:
    document = replace(inputs.source, data=deepcopy(inputs.data), files=inputs.files, warnings=[])
    for key, value in replaced.items():
        if not _put(document, key, value):
            raise document.error(f"{key} cannot be reached; set the whole block", code="bad-usage")
    again = resolve(document)
    said = {warning.message for warning in inputs.warnings}
    return replace(again, warnings=(*inputs.warnings, *(each for each in again.warnings if each.message not in said)))


def head_with(deal_file: Input, replaced: Replacements) -> DealFileHead:
    """A deal file's own `model` and `calibration`, which beat the market's, but not a key that is set."""
    blocks = {name: deepcopy(deal_file.get(name)) for name in ("model", "calibration")}
    document = replace(deal_file, data={"deals": [{}], "date_order": deal_file.date_order, **blocks})
    for key, value in replaced.items():
        parts = [word(part) for part in _parts(key)]
        if parts[0] in blocks and document.get(*parts[:2]) is not None:
            _put(document, key, value if len(parts) > 2 else None)  # a whole key is left to the market, which has it
    return document.check(DealFileHead.model_validate)


def _parts(key: str) -> list[str]:
    return [part for part in re.split(r"[.\[\]]", key) if part]


def _put(document: Input, key: str, value: Any) -> bool:
    """Whether the key was replaced. It is not where its value is in a file that has yet to be read."""
    parts = _parts(key)
    block: Any = document.data
    with document.located():
        if not parts:
            raise Invalid(f"{quoted(key)} is no key; give one such as model.factors", code="bad-usage")
        while True:
            if _is_in_another_file(block, parts[0], document):
                return False
            place, parts = _step(block, parts, key)
            if not parts:
                break
            if isinstance(block, dict) and block.get(place) is None:
                block[place] = {}
            block = block[place]
        if value is not None:
            block[place] = deepcopy(value)
        elif isinstance(block, dict) and place not in block:
            raise Invalid(f"there is no {key} to remove; check its spelling", code="unknown-key")
        else:
            del block[place]
    return True


def _is_in_another_file(block: Any, name: str, document: Input) -> bool:
    if isinstance(block, str):
        return any(block is document.get(side) for side in ("domestic", "foreign"))
    has_table = typed_key(block, "file") or typed_key(block, "files")
    return bool(has_table) and not typed_key(block, word(name)) and word(name) not in FromFile.model_fields


def _step(block: Any, parts: list[str], key: str) -> tuple[Any, list[str]]:
    """The place in a block that the first parts name, and the parts left. A name may hold a dot, as 2.5 does."""
    if isinstance(block, list):
        if not parts[0].isdecimal() or len(parts[0]) > 9 or int(parts[0]) >= len(block):
            raise Invalid(f"{key} names no entry of this list of {len(block)}; count from 0", code="unknown-key")
        return int(parts[0]), parts[1:]
    if not isinstance(block, dict):
        raise Invalid(f"{key} lies inside a key that has one value; set that key instead", code="unknown-key")
    for length in range(len(parts), 0, -1):
        if place := typed_key(block, word(".".join(parts[:length]))):
            return place, parts[length:]
    length = 2 if re.fullmatch(r"[+-]?\d+\.\d\S*", ".".join(parts[:2])) else 1
    return ".".join(parts[:length]), parts[length:]
