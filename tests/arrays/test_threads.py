import threading
import time

import numpy as np
import pytest

from onebitprq.support import threads

PATIENCE = 30


def single_rows(count):
    return (slice(row, row + 1) for row in range(count))


def test_pieces_cover_the_rows_once_and_never_grow():
    rng = np.random.default_rng(0)
    for rows, antennas, count in (2 ** rng.uniform(0, [18, 13, 6], (300, 3))).astype(int):
        found = list(threads.cut(rows, antennas, count))
        assert [x.start for x in found] + [rows] == [0] + [x.stop for x in found]
        sizes = [x.stop - x.start for x in found]
        assert sizes == sorted(sizes, reverse=True)
        assert sizes[-1] > 0
        assert sizes[0] <= max(32, -(-rows // count))


def test_as_many_threads_work_at_once_as_were_asked_for():
    meeting, workers = threading.Barrier(3, timeout=PATIENCE), {}

    def fill(piece):
        workers[piece.start] = threading.get_ident()
        meeting.wait()

    threads.fill_all(fill, single_rows(12), 3)
    assert sorted(workers) == list(range(12))
    assert len(set(workers.values())) == 3
    assert threading.get_ident() in workers.values()


def test_the_earliest_error_is_raised_although_it_comes_last():
    later_one_failed, begun = threading.Event(), []

    def fill(piece):
        begun.append(piece.start)
        if piece.start == 0:
            later_one_failed.wait(PATIENCE)
            time.sleep(0.05)
        later_one_failed.set()
        raise ValueError(f"piece {piece.start}")

    with pytest.raises(ValueError, match="piece 0"):
        threads.fill_all(fill, single_rows(9), 2)
    assert sorted(begun) == [0, 1]


def test_an_error_waits_for_the_thread_that_is_still_working():
    caller, meeting, finished = threading.get_ident(), threading.Barrier(2, timeout=PATIENCE), []

    def fill(piece):
        meeting.wait()
        if threading.get_ident() == caller:
            raise ValueError("bad")
        time.sleep(0.1)
        finished.append(piece)

    with pytest.raises(ValueError, match="bad"):
        threads.fill_all(fill, single_rows(2), 2)
    assert len(finished) == 1


def test_ctrl_c_leaves_the_other_threads_no_more_to_do():
    caller, meeting = threading.get_ident(), threading.Barrier(2, timeout=PATIENCE)
    interrupted, begun = threading.Event(), []

    def fill(piece):
        begun.append(piece.start)
        meeting.wait()
        if threading.get_ident() == caller:
            raise KeyboardInterrupt
        interrupted.wait(PATIENCE)

    with pytest.raises(KeyboardInterrupt):
        threads.fill_all(fill, single_rows(9), 2)
    interrupted.set()
    time.sleep(0.1)
    assert sorted(begun) == [0, 1]


def test_a_caller_does_later_tasks_while_another_thread_has_the_first():
    begun, later_done = threading.Event(), threading.Event()

    def first():
        begun.set()
        return later_done.wait(PATIENCE), threading.get_ident()

    def failing():
        later_done.set()
        raise KeyError(threading.get_ident())

    tasks = [threads.Task(first, 2), threads.Task(failing, 2)]
    assert begun.wait(PATIENCE)
    helped, worker = tasks[0].result(tasks[1:])
    assert helped and worker != threading.get_ident()
    with pytest.raises(KeyError, match=str(threading.get_ident())):
        tasks[1].result()
