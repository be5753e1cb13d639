import gzip
import json

import pytest
from support import close, codes, model_of, value

from lambdamu import InputError, estimate_rates, ingest_logs, look_at, read_log, solve

COUNTS = {"count": "takeovers", "exposure": "distance", "exposure_unit": "km"}


@pytest.mark.parametrize(
    "text",
    [
        "month,takeovers,distance\n2026-01-31,2,4000\n2026-02-28,3,6000\n",
        'Fleet\n\nmonth,takeovers,distance\n1,2,"4,000.0"\n2,3,"6,000.0"\nTotal,5,"10,000.0"\n',
        "Monat;Takeovers;Distance\r\n31.01.2026;2;3.999,5\r\n28.02.2026;3;6.000,5\r\n;;\r\n",
        "month,car,takeovers,distance\n1,a,2,4000\n1,Total,2,4000\n2,a,3,6000\n3,a,,\n4,a,0,0\n",
        "site,takeovers,distance\nN,2,3000\nN,0,1000\nN Total,2,4000\nS,3,6000\nSubtotal,3,5999\n",
        "site,takeovers,distance\nTotal fleet,5,10000\nN,2,4000\nS,3,6000\n",
        "site,takeovers,distance\n,-,km\nN,2,4000\nS,3,6000\n",
    ],
    ids=["dates", "title", "German", "idle months", "subtotals", "total first", "row of units"],
)
def test_counts_are_read_as_any_table(text, write):
    rates = estimate_rates(write(text), **COUNTS)
    assert (value(rates, "failures"), value(rates, "observed_distance")) == close((5, 1e4))
    assert rates.rows_read["all"] == len(text.splitlines()) - 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "site,n,km\na,2,4000\nb,4,6000\nAverage,3,5000\n",
            "csv:4: the row is labelled as a total",
        ),
        ("site;n;km\na;2;1.200\nb;3;12.350\n", "could be 1.2 or 1200"),
        ("site,n,km (millions)\na,2,1.2\n", "in a multiple of its unit"),
        ("site,n,Distance [1000 km]\na,2,1.2\n", "in a multiple of its unit"),
        ("site,n,odometer_km\na,2,1200\n", "is a running total"),
    ],
)
def test_counts_that_would_add_up_wrongly_are_refused(text, words, write):
    exposure = text.splitlines()[0].replace(";", ",").split(",")[-1]
    with pytest.raises(InputError, match=words):
        estimate_rates(write(text), count="n", exposure=exposure, exposure_unit="km")


def test_a_kind_of_failure_that_is_called_total_is_kept(write):
    counts = write("loss,km,n\npartial,1000,2\ntotal,2000,30\nnone,700,1\n")
    assert (
        value(estimate_rates(counts, "loss", count="n", exposure="km"), "failures", loss="total")
        == 30
    )
    lives = write("loss,age_h,failed\ntotal,5,1\npart,5,1\nTotal,10,\nnone,9,0\n")
    assert value(estimate_rates(lives, age="age_h"), "units") == 3


def test_rows_that_may_not_be_single_lives_get_a_caveat(write):
    rates = estimate_rates(
        write("sn,qty,age_h,state\na,1,1,ok\na,5,2,failed\nb,1,2,ok\n"), age="age_h"
    )
    assert {"units_repeat", "groups_unused"} <= codes(rates)


@pytest.mark.parametrize(
    ("header", "marks", "options"),
    [
        ("censoring", "Left Interval Right Exact", {"failed_when": "censoring != 'Right'"}),
        ("cens_type", "L I R F", {}),
        ("status", "left-censored interval_censored RightCensored failed", {}),
        ("kind", "left interval right exact", {}),
    ],
)
def test_a_left_censored_unit_failed_at_some_time_before_its_age(header, marks, options, write):
    ages = ["200,200,14", "200,400,9", "600,600,69", "300,300,1"]
    rows = [f"{own},{mark}\n" for own, mark in zip(ages, marks.split(), strict=True)]
    path = write(f"lower_s,upper_s,n,{header}\n" + "".join(rows))
    rates = estimate_rates(path, age="upper_s", ok_until="lower_s", count="n", **options)
    ((_, lives),) = rates._lives
    found = sorted(zip(lives.shortest, lives.longest, strict=True))
    assert found == [(0, 200), (200, 400), (300, 300), (600, float("inf"))]


def test_the_sides_of_a_vehicle_are_no_censoring_and_entries_may_be_dates_or_none(write):
    path = write("age_d,failed,side,entry\n2,1,left,1\n4,1,right,3\n6,0,left,0\n")
    for entry, exposure_d in (("none", 12), ("entry", 8)):
        rates = estimate_rates(path, age="age_d", entry=entry)
        assert value(rates, "failure_rate", method="exponential") == close(2 / exposure_d)
    dated = write(
        "new,since,end,failed\n"
        "2026-01-01,2026-01-11,2026-01-21,1\n2026-01-16,2026-01-11,2026-01-21,0\n"
    )
    rates = estimate_rates(dated, age="end", start="new", entry="since", unit="d")
    assert value(rates, "failure_rate", method="exponential") == close(1 / 15)


def test_a_bare_number_is_in_the_unit_of_the_ages(write):
    path = write("age_h,failed,n\n100,1,1\n200,0,99\n")
    rates = estimate_rates(path, age="age_h", count="n", at=150, require="b10_life > 5000")
    assert rates.row("unreliability").low > 0 and not rates.met


def test_errors_name_their_file_and_times_may_be_clock_times(write):
    files = [
        write("n,Distance (km)\n1,1.609344\n", "a.csv"),
        write("n,distance (km)\n2,0\n0,0\n", "b.csv"),
    ]
    with pytest.raises(InputError, match=r"b\.csv:2: there are failures, and no exposure"):
        estimate_rates(files, count="n", exposure="distance_km")
    times = write("date,n,driven\n2026-01-01,1,01:30:00\n2026-01-02,2,26:30:00\n")
    assert (
        value(estimate_rates(times, count="n", exposure="driven", unit="h"), "observed_time") == 28
    )


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        ("1,10\n,10", {}, r"csv:3: the number of failures .* is missing"),
        ("1.5,10\n-1,10", {}, r"csv:2: .* no whole number. So it is in 1 more"),
        ("1,10\n1,", {}, r"csv:3: the exposure .* is missing"),
        ("1,-10", {}, r"csv:2: the exposure .* negative"),
        ("3,2", {"exposure_unit": "demand"}, r"csv:2: there are more failures than demands"),
        ("1,10\n2,10\n0,5\n3,25", {}, r"csv:5: the row is the sum of all the others"),
        ("1,10", {"exposure_unit": None}, "does not say its unit"),
        ("1,10", {"exposure_unit": "furlong"}, "not a unit of exposure"),
        ("1,10", {"window": (0, 1)}, "--window does not apply"),
        ("1,10", {"layout": "samples"}, "--count does not apply"),
        ("1,10", {"longer_than": 1}, "does not apply to counts"),
        ("1,10", {"where": "distance > 10"}, "has no counts to use"),
    ],
)
def test_bad_counts_are_refused_with_their_place(rows, options, words, write):
    with pytest.raises(InputError, match=words):
        estimate_rates(write(f"takeovers,distance\n{rows}\n"), **COUNTS | options)


def test_a_unit_that_contradicts_the_header_is_refused(write):
    with pytest.raises(InputError, match="is in mi by its name"):
        estimate_rates(
            write("n,Miles driven\n1,10\n"), count="n", exposure="miles driven", exposure_unit="km"
        )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age_h,status,n\n24,F,1\n72,S,2\n5,F,0\n", {"failed_when": "status == 'F'", "count": "n"}),
        ("age_h,status\n24,F\n72,S\n72,s\n", {}),
        ("age_h,state\n24,Failed\n72,suspended\n72,in service\n", {}),
        ("age_h,censored\n24,0\n72,1\n72,1\n", {}),
        ("age,failed\n1 d,yes\n72 h,no\n3 d,no\n", {}),
        (
            "new,age,state\n01.03.2026,02.03.2026,failed\n" + "20.03.2026,23.03.2026,ok\n" * 2,
            {"start": "new"},
        ),
        ("ok,age\n1,1\n3,\n3,inf\n", {"ok_until": "ok", "time_unit": "d"}),
    ],
    ids=["groups", "letters", "words", "censored", "units in the cells", "dates", "open intervals"],
)
def test_lives_are_read_in_many_forms(text, options, write):
    age = "age_h" if text.startswith("age_h") else "age"
    rates = estimate_rates(write(text), age=age, unit="h", date_order="dmy", **options)
    assert value(rates, "failure_rate") == close(1 / 168) and value(rates, "units") == 3


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("age,failed\n5,1\n0,0\n", {}, r"csv:3: the age .* is zero, negative"),
        ("age,failed\n-5,1\n", {}, r"csv:2: the age"),
        ("age,failed\n5,1\n6,\n", {}, r"csv:3: the row does not say whether"),
        ("age,failed,ok\n5,1,6\n", {"ok_until": "ok"}, r"csv:2: .* after the row's own age"),
        ("age,status,seal\n5,1,ok\n6,0,ok\n7,0,ok\n", {}, "status, seal may"),
        ("age,failed,suspended\n5,1,10\n6,0,62\n", {}, "seems to count survivors"),
        ("new,age,failed\n20240101,20250301,1\n", {"start": "new"}, "looks like a date"),
        ("age,mode\n5,leak\n6,\n7,crack\n", {}, "mode may"),
        ("age,failed,age_at_entry\n5,1,2\n", {}, 'Give --entry "age_at_entry", or --entry none'),
        ("start_h,age,failed\n2,5,1\n", {}, "--entry"),
        ("age,failed,LeftTrunc\n5,1,2\n", {"by": "LeftTrunc"}, "--entry"),
        ("age,failed,e\n5,0,5\n5,1,5\n", {"entry": "e"}, "csv:3: .* not before the row's own"),
        ("age,failed,e\n5,1,1\n5,1,\n", {"entry": "e"}, "csv:3: .* missing"),
        ("age,censoring\n5,Right\n6,Interval\n", {}, "csv:3: the censoring"),
        ("ok,age,censoring\n5,99999,Right\n", {"ok_until": "ok"}, "csv:2: the censoring"),
        ("age,failed,censoring\n5,0,R\n6,0,L\n", {}, "csv:3: the censoring"),
        ("age,failed\n2026-01-01,1\n", {}, "holds dates"),
        ("age_months,failed\n5,1\n", {"age": "age_months"}, "no unit that is known"),
    ],
)
def test_bad_lives_are_refused_with_their_place(text, options, words, write):
    with pytest.raises(InputError, match=words):
        estimate_rates(write(text), **{"age": "age", **options})


def route(number, collisions, percent=100, status="Completed", length_m=2000, time_s=100, **more):
    return {
        "route_id": f"RouteScenario_{number}_rep0",
        "status": status,
        "infractions": {"collisions_vehicle": ["collided"] * collisions, "red_light": []},
        "scores": {"score_route": percent},
        "meta": {"route_length": length_m, "duration_game": time_s, "duration_system": 7.1},
        **more,
    }


def results(*routes, planned=None):
    progress = [len(routes), planned or len(routes)]
    return json.dumps(
        {"_checkpoint": {"global_record": {}, "progress": progress, "records": routes}}
    )


def collisions(rates, **about):
    about |= {"infraction": "collisions_vehicle"}
    return [value(rates, "failure_rate", unit=unit, **about) for unit in ("1/km", "1/s")]


def test_bench2drives_time_limit_is_a_timeout(write):
    timeouts = {"infractions": {"route_timeout": []}}
    routes = [
        route(n, 0, status=s) | timeouts for n, s in enumerate(["Failed - TickRuntime", "Ok"])
    ]
    assert value(estimate_rates(write(results(*routes))), "failures") == 1


def test_routes_count_as_far_as_they_got(write):
    text = results(
        route(0, 1),
        route(1, 2, 25, "Failed - Simulation crashed", time_s=50),
        route(2, 1, 0, "Failed - Agent got blocked", time_s=60),
        route(3, 0, 0, "Failed - Agent couldn't be set up", time_s=60),
        route(4, 0, 0, "Started") | {"meta": {}},
        route(5, 3, 50, "Failed - Agent crashed", time_s=-1),
        planned=8,
    )
    rates = estimate_rates(write(gzip.compress(text.encode()), "results.json.gz"))
    assert collisions(rates) == close([7 / 3.5, 4 / 210])
    said = {caveat.code: caveat.message for caveat in rates.caveats}
    assert said["routes_never_began"].startswith("2 routes")
    assert (
        said["routes_ended_early"].startswith("3 routes")
        and "1 Agent crashed" in said["routes_ended_early"]
    )
    assert said["routes_missing"].startswith("2 ") and said["routes_without_time"].startswith("1 ")
    assert rates.rows_read == {"all": 12, "used": 8, "undriven_rows": 4}


def test_a_merged_file_beside_its_parts_counts_once_and_gives_conditions(write):
    routes = [route(i, i, town_name=f"Town1{i % 2}", weather_id="3") for i in range(4)]
    write(results(*routes[:2]), "run/eval_0.json")
    write(results(*routes[2:]), "run/eval_1.json")
    folder = write(
        results(*(own | {"index": i} for i, own in enumerate(routes))), "run/merged.json"
    ).parent
    rates = estimate_rates(folder, by=["town", "weather"])
    assert collisions(rates, town="Town11", weather=3) == close([1, 0.02])
    assert "repeated_routes" in codes(rates)


def test_a_leaderboard_serves_requirements_models_and_formulas_in_the_right_unit(write, tmp_path):
    path = write(results(route(0, 4, weather_id=0), route(1, 8, weather_id=1)), "results.json")
    rates = estimate_rates(path, require=["failure_rate < 20/km", "failure_rate < 20/h"])
    assert [verdict.met for verdict in rates.requirements] == [True, False]
    rates.save(tmp_path / "rates.json")
    fitted = {"event": "failure", "where": {"infraction": "collisions_vehicle"}}
    for parameters, mttf_h in (({}, 200 / 12 / 3600), ({"speed": "10 km/h"}, 1 / 30)):
        model = model_of(("a", "b", {"fitted": fitted}), down=["b"], parameters=parameters)
        assert value(solve(model, rates=tmp_path / "rates.json"), "mttf") == close(mttf_h)
    for asked, words in (
        ({"require": "failure_rate < 20"}, "no unit"),
        ({"formula": "weather"}, "one kind"),
    ):
        with pytest.raises(InputError, match=words):
            estimate_rates(path, **asked)
    one_kind = estimate_rates(path, formula="weather", where="infraction == 'collisions_vehicle'")
    assert value(one_kind, "failure_rate_ratio") == close(2, 1e-6)


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        ({"meta": {}}, "no route_length"),
        ({"scores": {}}, "no score_route"),
        ({"infractions": 3}, "no infractions"),
    ],
)
def test_a_route_that_lacks_a_field_is_named(broken, words, write):
    with pytest.raises(InputError, match=f"route 2: has {words}"):
        estimate_rates(write(results(route(0, 1), route(1, 1) | broken), "results.json"))


def test_look_and_read_log_take_such_tables_and_a_store_does_not(write, tmp_path):
    path = write("takeovers,distance\n2,4000\n3,6000\n")
    assert "--exposure-unit km" in look_at(path, **COUNTS).command
    assert value(estimate_rates(read_log(path, **COUNTS)), "failure_rate") == close(5e-4)
    with pytest.raises(InputError, match="cannot be stored"):
        ingest_logs(path, tmp_path / "store", **COUNTS)
