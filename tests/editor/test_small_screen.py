"""The drawing and the results can be read and used on a laptop, also without a pointer."""

from editor_support import NEEDS_A_BROWSER, browsing, editing, expect, field, state
from support import DATA, FALLBACK, MODELS

import lambdamu

pytestmark = NEEDS_A_BROWSER
PILOT = (MODELS / "highway_pilot.yaml").read_text()
# Whether the element is what the pointer meets near each of its four sides.
IS_UNCOVERED = """element => {
    const { x, y, width, height } = element.getBoundingClientRect();
    return [[.15, .5], [.85, .5], [.5, .15], [.5, .85]].every(([across, down]) =>
        element.contains(document.elementFromPoint(x + across * width, y + down * height)));
}"""


def are_uncovered(elements):
    return elements.count() and all(element.evaluate(IS_UNCOVERED) for element in elements.all())


def test_handles_are_free_and_the_keys_select_move_rename_and_delete(write):
    with (
        editing(write(PILOT, "m.yaml"), "--require", "probability(S2) < 0.5") as editor,
        browsing(editor.address) as page,
    ):
        field(page, "risk given not").fill("S1; S2")
        assert are_uncovered(page.locator(".handle"))
        ways = "lines => lines.map(line => line.getAttribute('d'))"
        before = page.locator(".arrow .line").evaluate_all(ways)
        state(page, "S6").focus()
        page.keyboard.press("Tab")
        expect(field(page, "name")).to_have_value("S7")
        expect(state(page, "S7")).to_be_focused()
        page.keyboard.press("ArrowDown")
        expect(page.locator(".status")).to_have_text("not saved")
        expect(page.locator(".arrow .line").last).not_to_have_attribute("d", before[-1])
        assert page.locator(".arrow .line").evaluate_all(ways)[:-2] == before[:-2]
        for _ in range(5):
            page.keyboard.press("Shift+Tab")
        page.keyboard.press("Enter")
        page.keyboard.type("on")
        expect(field(page, "name")).to_have_value("on")
        page.keyboard.press("Enter")
        expect(field(page, "risk given not")).to_have_value("S1; on")
        expect(field(page, "requirements")).to_have_value("probability(on) < 0.5")
        page.keyboard.press("Control+z")
        expect(field(page, "risk given not")).to_have_value("S1; S2")
        page.get_by_role("button", name="transition from S7 to S1").focus()
        page.keyboard.press("Shift+Tab")
        page.keyboard.press("Delete")
        expect(page.get_by_role("button", name="transition from S6 to S7")).to_have_count(0)
        expect(page.locator(".arrow")).to_have_count(13)


def test_results_are_in_view_and_no_number_is_cut(write, tmp_path):
    failed_when = "empty(offset_m) or abs(offset_m) > 0.5"
    log, rates = DATA / "drives/release_1.1.parquet", tmp_path / "rates.json"
    lambdamu.estimate_rates(log, by="rain", failed_when=failed_when).save(rates)
    options = ("--rates", rates, "--require", "risk < 1e-4")
    model = write(FALLBACK.read_text(), "m.yaml")
    with editing(model, *options) as editor, browsing(editor.address) as page:
        totals = page.locator(".totals table").last.locator("tr")
        expect(totals.nth(1)).to_contain_text("riskrain=0")
        expect(totals.nth(2)).to_contain_text("rain=75")
        assert are_uncovered(totals.nth(2)) and are_uncovered(page.get_by_role("tab"))
        lines = "numbers => numbers.map(number => number.getClientRects().length)"
        assert set(page.locator(".results .whole").evaluate_all(lines)) == {1}
        page.get_by_role("tab", name="Simulation").click()
        expect(page.locator(".analysis")).to_contain_text("never end by themselves")
        page.get_by_role("tab", name="States").click()
        value = field(page, "value").first
        value.fill("1.234567e-7/hour")
        expect(page.locator(".parameter .long")).to_have_count(1)
        # One line, none of which is out of sight.
        assert value.evaluate("box => box.scrollWidth <= box.clientWidth && box.scrollHeight < 35")
        field(page, "requirements").fill("unreliability < 0.1")
        expect(page.locator(".field.faulty")).to_contain_text('need "also at the times"')
