import pytest

from lambdamu.editor.text.differences import merged

BASE = "a: 1\nb: 2\nc: 3\n"


@pytest.mark.parametrize(
    ("typed", "other", "both"),
    [
        ("a: 1\nb: 25\nc: 3\n", BASE, "a: 1\nb: 25\nc: 3\n"),
        ("a: 1\nb: 25\nc: 3\n", "x: 1\nb: 2\nc: x\n", "x: 1\nb: 25\nc: x\n"),
        ("a: 1\nb: 25\nc: 3\n", "a: 1\nbb: 2\nc: 3\n", "a: 1\nbb: 25\nc: 3\n"),
        (BASE + "#", BASE + "d: 4\n", BASE + "#d: 4\n"),
        ("a: 1\nb: 7\nc: 3\n", "a: 1\nb: 8\nc: 3\n", "a: 1\nb: 7\nc: 3\n"),
        ("a: 1\nb: 25\nc: 3\n", "a: 1\nc: 3\n", "a: 1\nb: 25\nc: 3\n"),
    ],
)
def test_both_changes_are_kept_and_typing_prevails_where_they_clash(typed, other, both):
    assert merged(BASE, typed, other) == both
