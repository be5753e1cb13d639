"""What a power cut leaves: named by its line, and unobserved time under --skip-bad-rows."""

import json

import pytest
from support import close, codes, value

from lambdamu import InputError, estimate_rates, ingest_logs, read_log
from lambdamu.ingest.formats import text

STATES = ["failed" if i % 10 == 4 else "ok" for i in range(100)]
FORMS = {
    "CSV": ["time,state\n", *(f"{i},{s}\n" for i, s in enumerate(STATES))],
    "quoted": ["time,state\n", *(f'"{i}","{s}"\n' for i, s in enumerate(STATES))],
    "JSON Lines": ["", *(json.dumps({"time": i, "state": s}) + "\n" for i, s in enumerate(STATES))],
}


@pytest.mark.parametrize("block_bytes", [64, 1 << 20])
@pytest.mark.parametrize("zeros", [3, 5 << 20])
@pytest.mark.parametrize("form", FORMS)
def test_zero_bytes(form, zeros, block_bytes, write, monkeypatch, tmp_path):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes if zeros < 100 else 1 << 16)
    lines = FORMS[form]
    # The rows from 20 to 22 are lost; the step from 19 to 23 would be no gap by its length.
    path = write(
        "".join(lines[:21]) + lines[21][:3] + "\0" * zeros + lines[23][-3:] + "".join(lines[24:])
    )
    with pytest.raises(InputError, match=rf"(?s)log.csv:{21 + bool(lines[0])}: .*--skip-bad-rows"):
        read_log(path)
    rates = estimate_rates(path, skip_bad_rows=True)
    assert (value(rates, "observed_time"), value(rates, "inspections")) == (95, 97)
    assert rates.rows_read["bad_rows"] == 1 and "bad_rows" in codes(rates)
    ingest_logs(path, tmp_path / "store", skip_bad_rows=True)
    assert value(estimate_rates(tmp_path / "store"), "observed_time") == 95


def test_every_run_is_unobserved_across_the_line(write):
    rows = [f"{run},{i},ok\n" for i in range(10) for run in "ab"]
    path = write("run,time,state\n" + "".join(rows[:10]) + "a,5,okb,5,ok\n" + "".join(rows[12:]))
    assert value(estimate_rates(path, skip_bad_rows=True), "observed_time") == 2 * 7


@pytest.mark.parametrize(("last", "criterion"), [("fa", None), ("o", "state != 'ok'")])
def test_a_last_line_cut_in_a_word(last, criterion, write):
    path = write("".join(FORMS["CSV"]) + f"100,{last}")
    with pytest.raises(InputError, match=r"(?s)log.csv:102: .*--skip-bad-rows"):
        read_log(path, failed_when=criterion)
    rates = estimate_rates(path, failed_when=criterion, skip_bad_rows=True)
    assert value(rates, "failure_sequences") == 10 and rates.rows_read["bad_rows"] == 1


def test_a_last_number_is_cut_if_it_has_fewer_decimals_than_all_others(write):
    rows = "time,score\n" + "".join(f"{i},0.9{i % 10}\n" for i in range(20))
    with pytest.raises(InputError, match="cut short"):
        read_log(write(rows + "20,0"), failed_when="score < 0.5")
    assert read_log(write(rows + "20,0.31"), failed_when="score < 0.5").rows_read["used"] == 21


@pytest.mark.parametrize(
    ("content", "observed_s", "down_s"),
    [
        # The lost line held the end at 40, so what followed the start at 30 is unknown.
        (
            "time,event\n10,fault_start\n20,fault_end\n30,fault_start\n\0\0\n60,fault_start\n70,fault_end\n",
            70,
            20,
        ),
        (
            "time,event\n10,fault_start\n20,fault_end\n\0\0\n40,fault_end\n60,fault_start\n70,fault_end\n",
            80,
            20,
        ),
        ("start,end\n10,20\n30,31\n\0\0\n60,70\n", 70, 20),
    ],
)
def test_a_lost_outage_is_not_taken_for_operation(content, observed_s, down_s, write):
    rates = estimate_rates(write(content), skip_bad_rows=True, window=(0, 100))
    assert value(rates, "observed_time") == close(observed_s)
    assert value(rates, "failed_fraction") == close(down_s / observed_s)


def test_stays_do_not_join_across_the_line_and_unsorted_outages_are_refused(write):
    stays = write("state,duration_s\nup,10\ndown,1\nup,20\n\0\nup,30\ndown,1\nup,5\n")
    assert estimate_rates(stays, skip_bad_rows=True).sequences().duration.tolist() == [
        10,
        1,
        20,
        30,
        1,
        5,
    ]
    with pytest.raises(InputError, match="could be of any time"):
        read_log(write("start,end\n60,70\n\0\n10,20\n"), skip_bad_rows=True)


@pytest.mark.parametrize("ending", ["", "\n"])
def test_rows_that_all_have_a_cell_too_many_are_refused_with_their_place(write, ending):
    with pytest.raises(InputError, match=r"log.csv:2: the row has 3 cells"):
        estimate_rates(write("time,state\n0,ok,1\n1,ok,1" + ending))
