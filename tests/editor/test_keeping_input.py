"""Nothing that is typed is changed or lost, however slow the server is and however it ends."""

import signal

from editor_support import (
    NEEDS_A_BROWSER,
    PATIENCE_MS,
    browsing,
    drag,
    editing,
    expect,
    field,
    press,
    save,
    shown,
    state,
)
from support import MODELS

pytestmark = NEEDS_A_BROWSER
PILOT = (MODELS / "highway_pilot.yaml").read_text()
TWO_LINES = """components:
  cam:
    states:
      ok:
        initial: 1
        description: |
          sees the
          lane
      lost: {}
    transitions:
      - from: ok
        to: lost
        empirical:
          - 3 s  # ticket 1
          - 4 s  # ticket 2
  lid: {states: {ok: {initial: 1}, lost: {}}}
down: |
  cam == 'lost' and
  lid == 'ok'
"""
_MAY_BE_LEFT = "dispatchEvent(new Event('beforeunload', {cancelable: true}))"


def test_no_key_is_lost_to_a_slow_server(write):
    model = write(PILOT, "m.yaml")
    with editing(model, slowed=True) as editor, browsing(editor.address) as page:
        page.locator(".cm-content").click()
        page.keyboard.press("Control+End")
        page.keyboard.type("# 1.23456e-7/h\n" * 2, delay=120)
        # The server is now behind. Each box is typed in before it has heard of the one before.
        field(page, "value").nth(3).fill("")
        page.keyboard.type("1.23456e-7/h", delay=20)
        page.locator(".cm-content").focus()
        page.keyboard.type("# last", delay=20)
        field(page, "model's name").press("End")
        page.keyboard.type(" 2", delay=20)
        expect(page.locator(".totals h3")).to_have_text("Highway Pilot 2")
        save(page)
        expect(page.locator(".cm-line").last).to_have_text("# last")
        page.locator(".cm-content").press("Control+Home")
        expect(page.locator(".cm-content")).to_contain_text("fault: 1.23456e-7/h")
    edited = PILOT.replace("1e-9/h", "1.23456e-7/h").replace(
        "e: Highway Pilot", "e: Highway Pilot 2"
    )
    assert model.read_text() == edited + "# 1.23456e-7/h\n" * 2 + "# last"


def test_keys_after_drawing_a_transition_go_to_its_rate_even_before_the_form_is_there(write):
    model = write(PILOT, "m.yaml")
    with editing(model, slowed=True) as editor, browsing(editor.address) as page:
        target = state(page, "S3").bounding_box()
        drag(page, state(page, "S6").locator(".handle"), (target["x"] + 15, target["y"] + 15))
        for key in ("Backspace", "7", "Backspace", "2", "/", "h"):
            page.keyboard.press(key)
        expect(field(page, "rate")).to_be_focused()
        expect(field(page, "rate")).to_have_value("2/h")
        save(page)
    assert model.read_text() == PILOT + "  - {from: S6, to: S3, rate: 2/h}\n"


def test_what_is_typed_ahead_outlasts_a_click_enter_and_saving(write):
    model = write(PILOT, "m.yaml")
    with editing(model, slowed=True) as editor, browsing(editor.address) as page:
        handle, target = state(page, "S6").locator(".handle"), state(page, "S3").bounding_box()
        drag(page, handle, (target["x"] + 15, target["y"] + 15))
        # As a paste or an input method gives it: without keys.
        page.keyboard.insert_text("3e-7/h")
        state(page, "S4").click()
        field(page, "loss").click()
        page.keyboard.press("End")
        page.keyboard.type("5")
        for name, key, x in (("Störung", "Enter", 25), ("lost", "Control+s", 450)):
            page.locator(".canvas").dblclick(position={"x": x, "y": 12})
            page.keyboard.type(name)
            page.keyboard.press(key)
        expect(state(page, "lost")).to_be_visible()
        expect(page.locator(".status")).to_have_text("saved")
    for line in ("to: S3, rate: 3e-7/h}", "fault, loss: 0.015}", "Störung: {}", "lost: {}"):
        assert f"{line}\n" in model.read_text()


def test_keys_that_are_lost_with_the_connection_are_sent_again(write):
    model = write(PILOT, "m.yaml")
    with editing(model) as editor, browsing(editor.address) as page:
        field(page, "value").nth(3).fill("1e-")
        expect(page.locator(".field.faulty")).to_be_visible()
        page.wait_for_function("socket.io.engine.transport.ws")
        page.evaluate("socket.io.engine.transport.ws.send = () => {}")
        page.keyboard.type("7/h")
        assert not page.evaluate(_MAY_BE_LEFT)
        with page.expect_event("load"):
            page.evaluate("socket.io.engine.transport.ws.close()")
        expect(field(page, "value").nth(3)).to_have_value("1e-7/h")


def test_a_refused_name_has_a_message_and_an_unconfirmed_one_is_taken(write):
    model = write(PILOT, "m.yaml")
    with editing(model) as editor, browsing(editor.address) as page:
        expect(page.locator(".column-titles")).to_have_text("namevalue")
        field(page, "parameter").nth(2).fill("0.05/h")
        page.keyboard.press("Enter")
        expect(page.locator(".field.faulty")).to_contain_text("reads as a value")
        state(page, "S3").click()
        expect(field(page, "parameter").nth(2)).to_have_value("bad_condition")
        expect(shown(page, "risk")).to_have_text("5.152e-5")
        field(page, "name").fill("S4")
        state(page, "S5").click()
        expect(page.get_by_role("alert").filter(has_text='a state "S4" already')).to_be_visible()
        expect(field(page, "name")).to_have_value("S5")
        field(page, "name").fill("slow")
        state(page, "S6").click()
        expect(state(page, "slow")).to_be_visible()
        expect(field(page, "name")).to_have_value("S6")
        field(page, "name").fill("stop")
        save(page)
        assert "  stop: {description: Emergency" in model.read_text()
        field(page, "name").fill("degraded")
        expect(field(page, "name")).to_be_focused()
        page.wait_for_function(_MAY_BE_LEFT)
        page.reload()
        expect(state(page, "degraded")).to_be_visible()


def test_lines_comments_and_a_decimal_comma_are_kept_as_typed(write):
    model = write(TWO_LINES, "m.yaml")
    with editing(model) as editor, browsing(editor.address) as page:
        page.evaluate("window.isFirstLoad = true")
        expect(field(page, "down when")).to_have_value("cam == 'lost' and\nlid == 'ok'")
        field(page, "down when").press("Control+End")
        page.keyboard.type("\nor lid == 'lost'")
        state(page, "ok").click()
        expect(field(page, "description")).to_have_value("sees the\nlane")
        field(page, "description").press("Control+End")
        page.keyboard.type("s")
        page.locator(".arrow rect").click()
        field(page, "times").fill("0,5 s, 4 s")
        expect(page.locator(".field.faulty")).to_contain_text("decimal point")
        expect(page.locator(".totals")).to_be_empty()
        field(page, "times").fill("0.5 s, 4 s")
        save(page)
        assert page.evaluate("window.isFirstLoad")
    edited = TWO_LINES.replace("3 s", "0.5 s").replace("lane", "lanes")
    assert model.read_text() == edited + "  or lid == 'lost'\n"


def test_unsaved_changes_outlast_a_closed_terminal_and_are_offered_again(write):
    model = write(PILOT, "m.yaml")
    with editing(model) as editor:
        with browsing(editor.address) as page:
            field(page, "value").nth(2).fill("0.2/h")
            expect(page.locator(".cm-content")).to_contain_text("bad_condition: 0.2/h")
        editor.send_signal(signal.SIGHUP)
        editor.wait(PATIENCE_MS / 1000)
    assert model.read_text() == PILOT and "m.yaml.unsaved" in editor.last_words
    with editing(model) as editor, browsing(editor.address) as page:
        press(page, "Restore them")
        expect(field(page, "value").nth(2)).to_have_value("0.2/h")
        save(page)
    assert model.read_text() == PILOT.replace("condition: 0.1/h", "condition: 0.2/h")
    assert list(model.parent.iterdir()) == [model]


def test_loading_asks_first_and_a_deleted_file_takes_nothing_along(write):
    model = write(PILOT, "m.yaml")
    with editing(model) as editor, browsing(editor.address) as page:
        field(page, "model's name").fill("mine")
        model.write_text(PILOT + "# theirs\n")
        press(page, "Load it")
        expect(page.get_by_role("dialog")).to_contain_text("not saved")
        press(page, "Cancel")
        model.unlink()
        expect(page.locator(".status")).to_contain_text("has been deleted")
        expect(page.get_by_role("button", name="Load it", exact=True)).to_be_hidden()
        press(page, "Save")
        press(page, "Write it anew")
        expect(page.locator(".status")).to_have_text("saved")
    assert model.read_text() == PILOT.replace("name: Highway Pilot", "name: mine")
