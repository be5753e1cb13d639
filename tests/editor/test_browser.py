"""The editor as a user has it: the command, a real browser, the pointer and the keys."""

import http.client
import json
import shutil
import socket
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from editor_support import (
    NEEDS_A_BROWSER,
    PATIENCE_MS,
    browsing,
    drag,
    draw_transition,
    editing,
    expect,
    field,
    press,
    shown,
    state,
)
from support import MODELS, close, simulated_log, value

import lambdamu

pytestmark = NEEDS_A_BROWSER
HOSTILE = "<img src=x onerror=alert(1)>{{7*7}}`${alert(2)}`</script>"


def test_a_model_is_drawn_from_nothing_saved_and_solved(tmp_path, run):
    model = tmp_path / "two.yaml"
    with editing(model) as editor, browsing(editor.address) as page:
        expect(page.locator(".answer")).to_contain_text("Add states and transitions")
        for name, x in (("up", 120), ("lost", 380)):
            count = page.locator(".state").count()
            page.locator(".canvas").dblclick(position={"x": x, "y": 200})
            expect(page.locator(".state")).to_have_count(count + 1)
            expect(field(page, "name")).to_have_value("S1")
            field(page, "name").fill(name)
            field(page, "name").press("Enter")
            expect(state(page, name)).to_be_visible()
        page.get_by_role("checkbox", name="down").click()
        expect(page.locator(".state.is_down")).to_have_count(1)
        for count in (1, 0):
            page.get_by_role("checkbox", name="out of operation").click()
            expect(page.locator(".cm-line", has_text="operating: false")).to_have_count(count)
        draw_transition(page, "up", "lost")
        field(page, "rate").press_sequentially("2/h")
        expect(shown(page, "MTTF")).to_have_text("30 min")
        draw_transition(page, "lost", "up")
        field(page, "rate").fill("6/h")
        expect(shown(page, "unavailability")).to_have_text("0.25")
        expect(page.locator(".plot img")).to_be_visible()
        field(page, "rate").blur()

        field(page, "rate").fill("18")
        expect(page.locator(".field.faulty")).to_contain_text("has no unit")
        expect(page.locator(".totals")).to_be_empty()
        press(page, "Undo")
        expect(field(page, "rate")).to_have_value("6/h")
        field(page, "rate").fill("18/h")
        expect(shown(page, "unavailability")).to_have_text("0.1")
        page.keyboard.press("Control+z")
        expect(shown(page, "unavailability")).to_have_text("0.25")
        expect(page.locator(".cm-content")).to_contain_text("{from: lost, to: up, rate: 6/h}")

        before = state(page, "lost").bounding_box()
        drag(page, state(page, "lost").locator("rect"), (before["x"], before["y"] + 120))
        expect(field(page, "name")).to_have_value("lost")
        assert state(page, "lost").bounding_box()["y"] > before["y"] + 90
        assert not model.exists()
        press(page, "Save")
        expect(page.locator(".status")).to_have_text("saved")
        saved = model.read_text()

        model.write_text(saved + "# theirs\n")
        page.locator(".canvas").press("Delete")
        expect(page.locator(".arrow")).to_have_count(0)
        page.keyboard.press("Control+s")
        expect(page.get_by_role("dialog")).to_contain_text("has changed on disk")
        assert model.read_text().endswith("# theirs\n")
        press(page, "Load it, and drop my changes")
        expect(page.locator(".arrow")).to_have_count(2)
        field(page, "model's name").fill("unsaved")
        expect(page.locator(".totals h3")).to_have_text("unsaved")
    assert "+name: unsaved" in editor.last_words and "# theirs" in model.read_text()
    rows = json.loads(run("solve", model, "--json").out)["results"]
    assert next(r["value"] for r in rows if r["quantity"] == "unavailability") == close(2 / (2 + 6))
    assert sorted(tmp_path.iterdir()) == [model, copy := tmp_path / "two.yaml.unsaved"]
    assert "name: unsaved" in copy.read_text()


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    model = tmp_path_factory.mktemp("pilot") / "pilot.yaml"
    shutil.copy(MODELS / "highway_pilot.yaml", model)
    with editing(model, "--require", "risk < 1e-4") as editor:
        yield editor.address


def test_analyses_follow_the_text_and_names_stay_text(pilot):
    with browsing(pilot) as page:
        expect(shown(page, "risk <")).to_have_text("5.152e-5")
        page.locator(".cm-line", has_text="bad_condition: 0.1/h").click()
        page.keyboard.press("End")
        page.keyboard.type(" * 3")
        expect(page.locator(".totals")).to_contain_text("VIOLATED")
        expect(field(page, "value").nth(2)).to_have_value("0.1/h * 3")
        press(page, "Undo")
        state(page, "S3").click()
        field(page, "name").fill(HOSTILE)
        field(page, "name").press("Enter")
        expect(page.locator(".analysis")).to_contain_text(HOSTILE)
        page.reload()
        expect(field(page, "name")).to_have_value(HOSTILE)
        for tab, text in (
            ("Ranking", "elasticity"),
            ("Sweep", "Sweep of"),
            ("Simulation", "exact"),
        ):
            page.get_by_role("tab", name=tab).click()
            expect(page.locator(".analysis")).to_contain_text(text)
        field(page, "runs").fill("10000000")
        expect(page.locator(".progress").last).to_contain_text("Simulating")
        expect(page.locator(".analysis")).to_be_empty()
        press(page, "Cancel")
        expect(page.locator(".notice").last).to_contain_text("Cancelled")
        field(page, "runs").fill("many")
        expect(page.locator(".field.faulty")).to_contain_text("no whole number")


def test_no_key_and_no_comment_is_lost_in_a_model_that_is_slow_to_read(tmp_path):
    states = "".join(f"  s{i}: {{}}\n" for i in range(1, 41))
    ways = (
        f"  - {{from: s{i}, to: s{to}, rate: k}}\n" for i in range(40) for to in (i + 1, i // 2)
    )
    text = (
        f"parameters:\n  k: 1/h\nstates:\n  s0:\n    initial: 1\n    loss: 0.5  # row 13\n{states}"
    )
    text += "transitions:\n" + "".join(ways)
    (model := tmp_path / "m.yaml").write_text(text)
    with editing(model) as editor, browsing(editor.address) as page:
        state(page, "s0").click()
        field(page, "loss").fill("")
        expect(state(page, "s0")).not_to_contain_text("loss")
        field(page, "loss").press_sequentially("0.5 * 0.9 * 1.25 * 1000 / 1000", delay=50)
        field(page, "parameter").fill("t")
        field(page, "value").click()
        expect(page.locator(".field.faulty")).to_contain_text("meaning of its own")
        expect(field(page, "parameter")).to_have_value("k")
        page.keyboard.type(" * 2")
        page.keyboard.press("Control+s")
        expect(page.locator(".status")).to_have_text("saved")
    expected = text.replace("0.5 ", "0.5 * 0.9 * 1.25 * 1000 / 1000 ").replace("1/h", "1/h * 2")
    assert model.read_text() == expected


def test_only_its_own_page_with_the_token_gets_in(pilot):
    address = urlsplit(pilot)
    token, own_origin = address.query.removeprefix("token="), f"http://{address.netloc}"
    assert address.hostname == "127.0.0.1" and len(token) >= 32
    as_a_socket = {
        "Upgrade": "websocket",
        "Connection": "Upgrade",
        "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
        "Sec-WebSocket-Version": "13",
    }

    def status(path, **headers):
        connection = http.client.HTTPConnection(address.netloc, timeout=30)
        connection.request("GET", path, headers=headers)
        found = connection.getresponse().status
        connection.close()
        return found

    to_the_socket = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
    for path, headers, allowed in (("/", {}, 200), (to_the_socket, as_a_socket, 101)):
        assert status(f"/{token}{path}", Origin=own_origin, **headers) == allowed
        for wrong in ("", f"/{token[:-1]}", f"/{token}x", "/%FF"):
            assert status(wrong + path, Origin=own_origin, **headers) == 403
        for origin in (
            "http://example.org",
            "null",
            "http://127.0.0.1:1",
            own_origin + ".example.org",
        ):
            assert status(f"/{token}{path}", Origin=origin, **headers) == 403
        for host in (f"example.org:{address.port}", "127.0.0.1", ""):
            assert status(f"/{token}{path}", Host=host, **headers) == 403
    assert [status(f"/?token={given}") for given in (token, "", "x")] == [200, 403, 403]
    # The port is free on every other address of the machine.
    socket.create_server(("127.0.0.2", address.port)).close()


def test_the_token_is_on_no_command_line_and_no_local_file_is_run(tmp_path, write, monkeypatch):
    launcher, given = write('#!/bin/sh\necho "$@" >a; mv a given\n', "browser"), tmp_path / "given"
    launcher.chmod(0o700)
    for name in ("multiprocessing", "secrets"):
        write("open('ran', 'w').close()", f"{name}.py")
    with monkeypatch.context() as patch, ExitStack() as stack:
        patch.setenv("BROWSER", str(launcher)), patch.setenv("HOME", str(tmp_path))
        editor = stack.enter_context(editing(tmp_path / "new.yaml", browser=()))
        patch.undo()
        end = time.monotonic() + PATIENCE_MS / 1000
        while not given.exists() and time.monotonic() < end:
            time.sleep(0.02)
        start = given.read_text().strip()
        assert editor.address.partition("token=")[2] not in start
        file = Path(urlsplit(start).path)
        assert file.stat().st_mode & 0o077 == 0
        with browsing(editor.address, start) as page:
            expect(page.locator(".answer")).to_contain_text("Add states and transitions")
    assert not file.exists() and not (tmp_path / "ran").exists()


def test_a_transition_is_given_another_of_the_named_rates(write, tmp_path):
    mttf_s = {}
    for name, mttf in (("a", 20), ("b", 50)):
        rates = lambdamu.estimate_rates(simulated_log(1, mttf))
        rates.save(tmp_path / f"{name}.json")
        mttf_s[name] = f"{value(rates, 'mttf'):.4g} s"
    model = write(
        "states: {ok: {initial: 1}, lost: {down: true}}\n"
        "transitions:\n  - {from: ok, to: lost, fitted: {event: failure, rates: a}}\n",
        "m.yaml",
    )
    options = ("--rates", "a=a.json", "--rates", "b=b.json")
    with editing(model, *options) as editor, browsing(editor.address) as page:
        expect(shown(page, "MTTF")).to_contain_text(mttf_s["a"])
        page.locator(".arrow text").first.click()
        field(page, "rates").click()
        page.get_by_role("option", name="b", exact=True).click()
        expect(shown(page, "MTTF")).to_contain_text(mttf_s["b"])
