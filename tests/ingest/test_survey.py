"""A first look asks for what is missing by the kind of the error, whatever its words."""

import pytest

from lambdamu import look_at


def timed(header, usual, rare):
    return f"time,{header}\n" + "".join(f"{t},{usual if t % 5 else rare}\n" for t in range(20))


@pytest.mark.parametrize(
    ("text", "suggested"),
    [
        ("a,state\nx,ok\ny,failed\n", "--interval SPACING"),
        ("frame,state\n0,ok\n1,failed\n", "--interval SPACING"),
        ("time,state\n0,ok\n0,failed\n1,ok\n", "--interval SPACING"),
        (timed("lane", "a", "b"), "--failed-when \"lane != 'a'\""),
        (timed("state", "ok", "meh"), "--failed-when \"state != 'ok'\""),
        (timed("state", "1", "0"), '--failed-when "state != 1"'),
        (timed("lane_ok,sign_ok", "1,1", "0,1"), '--failed-when "lane_ok != 1"'),
    ],
)
def test_the_missing_option_is_suggested(text, suggested, write):
    assert look_at(write(text)).command.endswith(f"log.csv {suggested}")


def test_an_error_that_only_mentions_an_option_suggests_nothing(write):
    # The remedy for the unknown run lists the columns.
    look = look_at(write("time,state,--failed-when\n0,ok,1\n1,failed,2\n"), run="nope")
    assert [caveat.code for caveat in look.caveats] == ["cannot_be_read"]
    assert look.command.endswith("--run nope")
