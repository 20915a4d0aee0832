import pytest

from token_broker.wire import jsontext


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('{"a": "private",}', "line 1, column 16: a trailing comma"),
        ('{"a": [1,\n 2,\n]}', "line 2, column 3: a trailing comma"),
        ("{'a': 'private'}", "column 2: a single quote"),
        ('{"ä": \u201cprivate\u201d}', "column 7: a curly quote"),
        ('{"a":\u00a01}', "column 6: a no-break space"),
        ("{private: 1}", "column 2: a name in double quotes"),
        ('{"a": True}', "column 7: a value is missing"),
        ('{"a": 1\n"b": 2}', "line 2, column 1: a comma"),
        ('{"a": 1 // private\n}', "column 9: a comment"),
        ('{"a": "private', "column 7: a string has no closing quote"),
        ('{"a": "pri\nvate"}', "column 11: a string holds a raw line break"),
        ('{"a": "\\private"}', "column 8: a backslash"),
        ('{"a": 1', "column 8: it ends before"),
        ('{"a": 01}', "column 8: a number has a leading zero"),
        ("{}{}", "column 3: more text"),
        ("a=private", "column 1: it is a form"),
        ('{"NaN": NaN}', "column 9: a number is NaN"),
        ('{"a": 1e999}', "column 7: a number"),
        ('{"a": "private\\ud83d"}', "column 7: a string holds half"),
        (b'{"a": "private\xe4"}', "not UTF-8 at line 1, column 15"),
        ('{"a": 1}'.encode("utf-16"), "UTF-16"),
    ],
)
def test_malformed_json_is_placed_and_explained_and_never_quoted(text, fault):
    with pytest.raises(jsontext.InvalidJson) as caught:
        jsontext.parse(text if isinstance(text, bytes) else text.encode())
    assert fault in str(caught.value) and "private" not in str(caught.value)


@pytest.mark.parametrize(
    ("data", "other"),
    [
        (b'{"id": "1", "x": "p\xe4\xc3\xa4"}', "pää"),
        ('{"id": "1", "x": "ä"}'.encode("utf-16"), "ä"),
        (b'{"id": "1", "x": "a\r\n\tb"}', "a\r\n\tb"),
        (b'{"id": "1", "x": "cut \\ud83d"}', "cut ?"),
        (b'{"id": "1", "x": [NaN, 1e999, 1.5]}', [None, None, 1.5]),
        (b'{"id": "1", "x": 2}\0\0', 2),
    ],
)
def test_one_badly_spelled_value_does_not_spoil_a_providers_reply(data, other):
    assert jsontext.object_or_empty(data) == {"id": "1", "x": other}
    with pytest.raises(jsontext.InvalidJson):
        jsontext.parse(data)


@pytest.mark.parametrize("data", [b'{"id": "1"', b"<html>", b"[]", b'{"a":' * 40 + b"NaN" + b"}" * 40])
def test_a_reply_that_is_cut_short_or_too_deep_is_not_mended(data):
    assert jsontext.object_or_empty(data) == {}
