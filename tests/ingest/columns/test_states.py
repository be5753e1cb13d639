import pandas as pd
import pytest
from support import codes, log_of, value

from lambdamu import InputError, estimate_rates


@pytest.mark.parametrize(
    ("column", "cells", "failures"),
    [
        ("lane_ok", "1 1 0", 1),
        ("isFailed", "TRUE true False", 2),
        ("Status", "Up DOWN up", 1),
        ("detection_success", "True False True", 1),
    ],
)
def test_states_that_need_no_option(write, column, cells, failures):
    rows = "".join(f"{t},{cell}\n" for t, cell in enumerate(cells.split()))
    assert value(estimate_rates(write(f"time,{column}\n{rows}")), "failed_inspections") == failures


@pytest.mark.parametrize(
    "column", ["state", "engaged", "not_ok", "no_error", "error_count", "slow_down"]
)
def test_a_flag_whose_name_leaves_it_open_is_a_question(column):
    with pytest.raises(InputError, match="--failed-when"):
        estimate_rates(pd.DataFrame({"time": [0, 1], column: [0, 1]}))


def test_empty_is_unobserved_unless_the_expression_tests_for_it(write):
    path = write("time,error px\n0,1\n1,\n2,9\n3,NaN\n4,1\n")
    open_ = estimate_rates(path, failed_when="`error px` > 5")
    assert (value(open_, "inspections"), open_.rows_read["empty_states"]) == (3, 2)
    tested = estimate_rates(path, failed_when="empty(`error px`) or `error px` > 5")
    assert value(tested, "failed_inspections") == 3


def test_a_misspelt_word_is_pointed_out():
    assert "word_never_seen" in codes(
        estimate_rates(log_of("oofo"), failed_when="state == 'faild'")
    )


@pytest.mark.parametrize(
    ("column", "words", "criterion"),
    [("state", ("01", "02"), "state == 2"), ("if", ("up", "down"), '`if` == "down"')],
)
def test_an_offered_criterion_can_be_run(write, column, words, criterion):
    edges = [0, 10, 25, 31, 50, 58, 90]
    rows = "".join(f"{edges[i]},{edges[i + 1]},{words[i % 2]}\n" for i in range(6))
    log = write(f"start,end,{column}\n{rows}")
    with pytest.raises(InputError, match="not every row may be an outage") as refusal:
        estimate_rates(log, time_unit="s")
    assert criterion in [added["failed_when"] for _, added in refusal.value.choices]
    rates = estimate_rates(log, time_unit="s", failed_when=criterion)
    assert value(rates, "failure_sequences") == 3
