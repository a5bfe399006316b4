import pytest

from nsops import NsopsError
from nsops.io.documents import load_document, parse_document

FLOW = "# débruitage\ninput: a.sgy\nsteps:\n  - gain:\n      agc: 0.5\n\n  - stack\n"
MEANING = {"input": "a.sgy", "steps": [{"gain": {"agc": 0.5}}, "stack"]}


def test_values_follow_yaml_1_2():
    values = parse_document("[1e-6, 1E3, .5, 010, -3, no, '1', null, True, 1:30, 2020-01-01, none]", "f")
    assert values == [1e-6, 1000, 0.5, 10, -3, "no", "1", None, True, "1:30", "2020-01-01", "none"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    (tmp_path / "f.yaml").write_bytes(FLOW.replace("\n", line_end).encode(encoding))
    document = load_document(str(tmp_path / "f.yaml"))
    assert document == MEANING
    assert document["steps"].lines == [4, 7]


@pytest.mark.parametrize(
    "text", [FLOW.replace("  ", "\t"), FLOW.replace(": ", ":\t"), FLOW.replace(" ", "\xa0")]
)
def test_tabs_and_pasted_spaces(text):
    assert parse_document(text, "f") == MEANING


def test_aliases_and_merges():
    assert parse_document("a: &x {p: 1, q: 2}\nb: {<<: *x, q: 3}", "f")["b"] == {"p": 1, "q": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "f:3: 'a' is given twice .first on line 1"),
        ("a:\n  !!python/object/apply:os.getcwd []", "f:2: the tag .* is not allowed"),
        ("a: 1\nb: [1, 2\nc: 3\n", "f:2: not valid YAML"),
        ("a: 1\n---\nb: 2", "f:3: a second document"),
        ("a: 1\nb: \x01", "f:2: a character here is not text"),
        ("a: &x [*x]", "has no anchor above"),
        ("a:\n\tb:\n    c: 1\n", "width of a tab"),
        ("[" * 21 + "1" + "]" * 21, "nested more than 20 deep"),
        ("[" * 100_000, "nest"),
        ("\n".join(["k0: &k0 []", *(f"k{n + 1}: &k{n + 1} [*k{n}]" for n in range(99))]), "nested more than"),
        (
            "\n".join(["k0: &k0 1", *(f"k{n + 1}: &k{n + 1} [{f'*k{n}, ' * 9}]" for n in range(12))]),
            "200,000 values",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_and_limits_name_their_line(text, message):
    with pytest.raises(NsopsError, match=message):
        parse_document(text, "f")
