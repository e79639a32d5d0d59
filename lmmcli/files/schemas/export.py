"""The schemas as JSON Schema."""

import ast
import inspect
import textwrap
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from lmmcli.files.schemas.credit import CreditFile
from lmmcli.files.schemas.market import FxMarketFile, MarketFile
from lmmcli.files.schemas.runs import DealFile, ScenarioFile
from lmmcli.parsing.base import Schema
from lmmcli.trades.legs import Terms

_KINDS: dict[str, Any] = {
    "market": MarketFile | FxMarketFile,
    "deal": DealFile,
    "scenarios": ScenarioFile,
    "credit": CreditFile,
}
_BESIDE_A_DEALS_TERMS = {
    "market": {"type": "string", "description": "In place of the file's market."},
    "currency": {"type": "string", "description": "Checked against the market's."},
    "netting_set": {"type": "string", "description": "The deals that it nets with, for `lmm exposure`."},
    "tags": {"type": "object", "description": "What describes the deal, such as its book. It passes to the output."},
}
"""The keys that are taken out of a deal before it is checked."""


class _WithDocstrings(GenerateJsonSchema):
    """Describes each key by the docstring under its field. Pydantic can, but parses them all at every start-up."""

    def model_schema(self, schema: Any) -> dict[str, Any]:
        block = super().model_schema(schema)
        fields = schema["cls"].model_fields
        for name, field in fields.items():
            declaring = next(base for base in schema["cls"].__mro__ if name in inspect.get_annotations(base))
            if docstring := _field_docstrings(declaring).get(name):
                block["properties"][field.alias or name].setdefault("description", docstring)
        if issubclass(schema["cls"], Terms) and "type" in fields:  # a program names the class, but a file must give it
            block["properties"]["type"].pop("default", None)
            block["required"] = [name for name, field in fields.items() if field.is_required() or name == "type"]
        return block

    def encode_default(self, dft: Any) -> Any:
        if isinstance(dft, Schema):  # schemas are built on first use, which Pydantic 2.9 does not count this as
            type(dft).model_rebuild(force=True)
        return super().encode_default(dft)


@cache
def _field_docstrings(schema: type[Schema]) -> dict[str, str]:
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(schema))).body
    assert isinstance(definition, ast.ClassDef)
    docstrings = {}
    for statements in pairwise(definition.body):
        match statements:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                docstrings[name] = inspect.cleandoc(text)
    return docstrings


def _loosened(node: Any) -> Any:
    """A `file` stands in for a block's required tables, and any one matching shape is enough."""
    if isinstance(node, list):
        return [_loosened(item) for item in node]
    if not isinstance(node, dict):
        return node
    loose = {}
    for key, value in node.items():
        if key != "propertyNames":
            loose["anyOf" if key == "oneOf" else key] = _loosened(value)
    if "file" in loose.get("properties", ()) and "required" in loose:
        loose["required"] = [key for key in loose["required"] if key == "type"]
    return loose


def json_schema(kind: str) -> dict[str, Any]:
    schema = TypeAdapter(_KINDS[kind]).json_schema(schema_generator=_WithDocstrings)
    for block in schema["$defs"].values():
        if "position" in block.get("properties", ()):
            block["properties"] = _BESIDE_A_DEALS_TERMS | block["properties"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "type": "object", **_loosened(schema)}
