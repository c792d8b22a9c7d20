import threading
import time

from onebitprq import gil


def test_the_own_clock_leaves_out_the_wait_for_a_turn(monkeypatch):
    now, take = [0.0], threading.Lock()

    class SlowLock:
        release = take.release

        def acquire(self, timeout):
            now[0] += 7
            return take.acquire(timeout=timeout)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(gil, "_lock", SlowLock())
    monkeypatch.setattr(gil, "_thread", threading.local())
    with gil.exclusive():
        began = gil.own_seconds()
        with gil.released():
            now[0] += 2
        now[0] += 1
        assert gil.own_seconds() - began == 3
