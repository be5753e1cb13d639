"""Terminal tables keep users' text as it is, and never cut a number."""

from lambdamu.report.sheets import Sheet
from lambdamu.report.terminal import WIDTH, render


def test_users_text_is_not_read_as_markup_emoji_or_control_codes(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "20")
    rows = [["[bold]a[/bold] :smile: [/x]", "1"], ["\x1b[31m \ue000", "22"], ["雨", "333"]]
    assert render([Sheet("[red]", ["[i]name", "n"], rows)]).splitlines() == [
        "[red]",
        "[i]name                        n",
        "---------------------------  ---",
        "[bold]a[/bold] :smile: [/x]    1",
        "\\x1b[31m \\ue000               22",
        "雨                           333",
    ]


def test_a_wide_table_wraps_between_a_value_and_its_interval():
    cells = ["0.00956 [0.00116, 0.0345]"] * 4
    text = render([Sheet("", ["site", *"abcd"], [["north", *cells]])])
    assert max(map(len, text.splitlines())) <= WIDTH
    assert text.count("[0.00116, 0.0345]") == 4


def test_no_number_is_cut_even_if_the_table_cannot_fit():
    cells = ["1.234e-10 [1.111e-10, 12,345,678]"] * 12
    text = render([Sheet("", ["site", *"abcdefghijkl"], [["north", *cells]])])
    assert [text.count(number) for number in ("1.234e-10", "1.111e-10", "12,345,678")] == [12] * 3
