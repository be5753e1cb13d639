"""A first look gives a command that runs and is right, or it gives none."""

import json
import shlex

import pytest

from lambdamu import look_at


def timed(header, usual, rare):
    return f"time,{header}\n" + "".join(f"{t},{usual if t % 5 else rare}\n" for t in range(20))


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        ("a,state\nx,ok\ny,failed\n", "--interval"),
        ("frame,state\n0,ok\n1,failed\n", "--interval"),
        ("time,state\n0,ok\n0,failed\n1,ok\n", "--interval"),
        (timed("lane", "a", "b"), "--failed-when"),
        (timed("state", "1", "0"), "--failed-when"),
        (timed("state", "Running", "Idle"), "--failed-when"),
        (timed("priority", "normal", "high"), "--failed-when"),
        (timed("lane_ok,sign_ok", "1,1", "0,1"), "--failed-when"),
        ("ns,state\n" + "".join(f"{7 + t % 3},ok\n" for t in range(40)), "--time"),
    ],
)
def test_an_open_question_names_its_option_and_gets_no_command(text, missing, write):
    look = look_at(write(text))
    assert look.command == "" and missing in " ".join(c.message for c in look.caveats)


@pytest.mark.parametrize(
    ("text", "added"),
    [
        (timed("state", "ok", "failed"), ""),
        (timed("state", "ok", "meh"), " --failed-when \"state != 'ok'\""),
        (
            timed("mode,url", "Cutting,http://a", "Down,http://a"),
            " --failed-when \"mode == 'Down'\"",
        ),
    ],
)
def test_the_command_finds_the_outages(text, added, write, run):
    command = look_at(write(text)).command
    assert command.endswith(f"log.csv{added}")
    rows = json.loads(run(*shlex.split(command)[1:], "--json").out)["estimates"]
    assert [row["value"] for row in rows if row["quantity"] == "failure_sequences"] == [4]


def test_names_and_numbers_of_rows_are_no_candidates_for_the_state(write):
    rows = "".join(
        f"{i},{i},https://{'ab'[i % 2]}.example,M{i % 3},{i % 4 + 2},x{i // 3 % 2}\n"
        for i in range(7)
    )
    columns = look_at(write("time,rownames,link,machine,cracks,mode\n" + rows)).to_dict()["columns"]
    assert [column["name"] for column in columns if column["failed_when"]] == ["mode"]


def test_several_readings_each_get_their_command(write, run):
    rows = "".join(
        f"{30 * i + 15 * k},{'ab'[k]},{('up', 'down')[k]}\n" for i in range(20) for k in (0, 1)
    )
    look = look_at(write("time,site,state\n" + rows)).to_dict()
    commands = [reading["command"] for reading in look["readings"]]
    assert look["command"] == "" and [c.split()[-1] for c in commands] == ["site", "none"]
    assert [run(*shlex.split(command)[1:]).code for command in commands] == [0, 0]


def test_an_error_that_only_mentions_an_option_suggests_nothing(write):
    # The remedy for the unknown run lists the columns.
    look = look_at(write("time,state,--failed-when\n0,ok,1\n1,failed,2\n"), run="nope")
    assert [caveat.code for caveat in look.caveats] == ["cannot_be_read"]
    assert look.command == ""


def test_a_measurement_with_gaps_may_be_the_state_and_the_name_of_a_run_is_not(write):
    rows = "".join(f"{i},d{i // 20},{'' if i % 7 == 0 else i / 100}\n" for i in range(80))
    columns = look_at(write("time,drive,offset\n" + rows)).to_dict()["columns"]
    assert [column["failed_when"] for column in columns] == [None, None, "empty(offset)"]


def test_look_offers_a_list_of_outages_and_names_a_clock_that_only_its_values_show(write):
    days = [f"2026-03-{day}" for day in (10, 11, 13, 14, 18, 19, 21, 24, 25, 29)]
    outages = write(
        "Down since,Back at\n"
        + "".join(f"{d} 08:0{i},{d} 09:{59 - 5 * i}\n" for i, d in enumerate(days))
    )
    (reading,) = look_at(outages).to_dict()["readings"]
    assert reading["command"].endswith('--start "Down since" --end "Back at"')
    rows = (f"{day} 08:00,{['Tracking', 'Blocked'][i % 2]}\n" for i, day in enumerate(days))
    assert (
        'time in "Logged at"'
        in look_at(write("Logged at,Radar\n" + "".join(rows))).inputs[0].read_as
    )
