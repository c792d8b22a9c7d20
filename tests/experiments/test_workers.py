"""A pool of local workers ends quietly, whenever it is left."""

import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor
from multiprocessing.connection import Connection

import pytest

import onebitprq as ob
from onebitprq.experiments.sweeps.api import Sweep
from onebitprq.experiments.sweeps.points import Point
from onebitprq.experiments.sweeps.workers import local_workers


@pytest.mark.parametrize("tasks", [2, 4])
def test_leaving_just_after_a_task_is_given_crashes_no_thread(monkeypatch, tasks):
    crashes = []
    monkeypatch.setattr(threading, "excepthook", crashes.append)
    for _ in range(3):
        with local_workers(2) as workers:
            given = [workers.submit(time.sleep, 600)]
            time.sleep(0.02)  # a thread is now waiting for a result
            given += [workers.submit(time.sleep, 600) for _ in range(tasks - 1)]
        assert all(task.exception(timeout=10) for task in given)
    assert not crashes


def test_a_worker_that_is_killed_halfway_through_its_reply_is_noticed():
    def doomed():
        send = Connection._send

        def send_half(pipe, data):
            send(pipe, data[: max(4, len(data) // 2)])  # the length comes first, in four bytes
            if len(data) > 4:
                os.kill(os.getpid(), signal.SIGKILL)

        Connection._send = send_half
        return bytes(100_000)

    with local_workers(2) as workers:
        assert isinstance(workers.submit(doomed).exception(timeout=60), BrokenExecutor)


def test_a_tasks_error_comes_back_and_the_worker_goes_on():
    def fail():
        raise ValueError("no good", (each for each in ()))

    with local_workers(2) as workers:
        with pytest.raises(ZeroDivisionError):
            workers.submit(divmod, 1, 0).result()
        with pytest.raises(RuntimeError, match=r"ValueError.*no good"):
            workers.submit(fail).result()
        assert workers.submit(divmod, 7, 2).result() == (3, 1)


def test_dealing_frames_out_takes_the_same_work_for_each_point(monkeypatch):
    looks, most_frames = [], Point.most_frames.fget
    monkeypatch.setattr(Point, "most_frames", property(lambda x: looks.append(1) or most_frames(x)))
    link = {"antennas": 4, "users": 1, "frames": 1, "frame_len": 2, "detector": "zf", "jobs": 1}
    monkeypatch.setattr(Sweep, "_reporter", lambda *_: lambda: None)  # it saves by the clock
    ob.sweep(link, snr="1:10")
    few = len(looks)
    looks.clear()
    ob.sweep(link, snr="1:100")
    assert len(looks) <= 10.5 * few
