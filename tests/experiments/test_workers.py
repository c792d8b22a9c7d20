"""A pool of local workers ends quietly, whenever it is left."""

import threading
import time

import pytest

from onebitprq.experiments.sweeps.workers import local_workers


@pytest.mark.parametrize("tasks", [2, 4])
def test_leaving_just_after_a_task_is_given_crashes_no_thread(monkeypatch, tasks):
    crashes = []
    monkeypatch.setattr(threading, "excepthook", crashes.append)
    for _ in range(10):
        with local_workers(2) as workers:
            given = [workers.submit(time.sleep, 600)]
            time.sleep(0.02)  # the pool's own thread is now waiting for a result
            given += [workers.submit(time.sleep, 600) for _ in range(tasks - 1)]
        assert all(task.exception(timeout=10) for task in given)
    assert not crashes
