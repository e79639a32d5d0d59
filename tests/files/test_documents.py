import hashlib

import pytest
import yaml

from lmmcli.errors import InputError
from lmmcli.files.inputs import Input
from lmmcli.files.readers import yaml_documents


@pytest.fixture(params=["CBaseLoader", "BaseLoader"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(yaml_documents, "_LOADER", getattr(yaml, request.param, yaml.BaseLoader))

    def read(text, encoding="utf-8"):
        path = tmp_path / "deals.yaml"
        path.write_bytes(text.encode(encoding))
        return yaml_documents.read_yaml(path)

    return read


def test_scalars_stay_text(read):
    data = read("a: [007, NO, 1e6, 010, 2024-03-19, 'null', '', !!str null, null, ~]\n0: x\nnull:\n").data
    assert data == {
        "a": ["007", "NO", "1e6", "010", "2024-03-19", "null", "", "null", None, None],
        "0": "x",
        "null": None,
    }


def test_the_digest_is_of_the_bytes(read):
    document = read("a: é\r\n", "utf-16")
    assert document.data == {"a": "é"}
    assert document.sha256 == hashlib.sha256(document.path.read_bytes()).hexdigest()


def test_document_markers_and_no_break_spaces(read):
    assert read("---\na:\n\xa0\xa0b:\xa01\xa0000\n---\n").data == {"a": {"b": "1\xa0000"}}


def test_aliases_are_copies(read):
    data = read("a: &a {x: [1]}\nb: *a\nc: {<<: *a}").data
    data["a"]["x"].append("2")
    assert data["b"] == data["c"] == {"x": ["1"]}


def test_own_keys_and_earlier_merges_win(read):
    data = read("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}").data
    assert data["c"] == {"x": "3", "y": "1", "z": "2"}


def test_lines(read):
    document = read("market: m\ndeals:\n  - &a\n    id: a\n    strike: 1\n  - {<<: *a, id: b}\n")
    assert document.line(("deals",)) == 2
    assert document.line(("deals", 0, "swaption", "strike")) == document.line(("deals", 1, "strike")) == 5
    assert document.line(("deals", 1, "id")) == document.line(("deals", 1, "absent")) == 6
    assert document.line(("absent",)) is None
    assert str(Input.read(document.path).problem("bad", ("deals", 0, "id"))) == f"{document.path}:4: deals[0].id: bad"


def test_all_repeated_keys_are_reported(read):
    with pytest.raises(InputError, match="first on line 1") as caught:
        read("a: 1\nb: [{c: 1, c: 2}]\na: 3\n")
    assert [(problem.line, problem.key) for problem in caught.value.problems] == [(2, ("b", 0, "c")), (3, ("a",))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("---\n# nothing\n", "is empty"),
        ("a: 1\n---\nb: 2", ":3: a second YAML document"),
        ("a: !!python/name:math.pi ''", "tag '!!python/name:math.pi' is not allowed"),
        ("a: &a [*a]", "inside the value"),
        ("a: *b", "no anchor"),
        ("a: {<<: 1}", "merges mappings only"),
        ("[a]: 1", "key must be text"),
        ("a:\n\tb: 1", ":2: .*tab"),
        ("a: [1, 2\nb: 3", ":2: .*starts on line 1.*close every"),
        ("a: 'open\n", "close the quote"),
        ("a: b: c", ":1: .*in quotes"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    ["[" * 100_000, "- " * 100_000, "a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(40))],
    ids=["flow", "block", "aliases"],
)
def test_nesting_limit(read, text):
    with pytest.raises(InputError, match="nested deeper"):
        read(text)


def test_alias_expansion_limit(read):
    text = "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(12))
    with pytest.raises(InputError, match="aliases expanded"):
        read(text)
