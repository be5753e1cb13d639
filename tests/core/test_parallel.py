from lambdamu.core import parallel


def test_worker_processes_keep_the_order():
    assert parallel.in_processes(abs, range(-50, 0), "", worthwhile_from=2) == list(
        range(50, 0, -1)
    )
