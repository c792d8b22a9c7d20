"""Deals frames out to workers, and hands their counts to the tallies in order."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any

from ..._version import __version__
from .simulation import simulate
from .tally import FrameCounts, PointTally
from .workers import Workers

# Long enough to hide a task's overhead, and short enough to lose little in a kill.
_TASK_SECONDS = 0.4
_POLL_SECONDS = 0.25


@dataclass(eq=False)
class _Queue:
    """One point's frames that are out with the workers."""

    tally: PointTally
    next_frame: int
    task_frames: int = 1
    tasks_out: int = 0
    # Counts that came back ahead of their turn, by first frame.
    early: dict[int, tuple[range, dict[str, FrameCounts]]] = field(default_factory=dict)

    def next_task(self) -> range:
        self.next_frame = max(self.next_frame, self.tally.frames)
        point, stop = self.tally.point, self.next_frame + self.task_frames
        counted = (each.count.frames for each in self.tally.tallies.values())
        # A resumed detector joins the others at the frame that it had reached.
        joins = [frame for frame in counted if frame > self.next_frame]
        episode_end = math.ceil(stop / point.episode_frames) * point.episode_frames
        stop = min(episode_end, point.most_frames, *joins)
        frames, self.next_frame = range(self.next_frame, stop), stop
        self.tasks_out += 1
        return frames

    def add_result(self, frames: range, counts: dict[str, FrameCounts], seconds: float) -> None:
        self.early[frames.start] = frames, counts
        self.tasks_out -= 1
        while self.early and self.tally.running() and min(self.early) <= self.tally.frames:
            self.tally.add(*self.early.pop(min(self.early)))
        in_time = len(frames) * _TASK_SECONDS / (seconds + 1e-9)
        # Frames past the point's end are wasted, so aim at the end that the errors so far predict.
        left = self.tally.frames * (1 / max(self.tally.share_done(), 1e-9) - 1)
        self.task_frames = max(1, int(min(in_time, 8 * len(frames), max(left, 8))))


def complete(tallies: Sequence[PointTally], workers: Workers, report: Callable[[], None]) -> None:
    """Runs until every point has stopped. `report` is called whenever the tallies are whole."""
    waiting = deque(_Queue(tally, tally.frames) for tally in tallies if tally.running())
    begun: list[_Queue] = []  # about one for each slot, so no step looks at every point
    tasks: dict[Future[Any], tuple[_Queue, range]] = {}
    while waiting or begun:
        for _ in range(workers.slots() - len(tasks)):
            ready = [x for x in begun if x.next_frame < x.tally.point.most_frames]
            if waiting and all(x.tasks_out for x in ready):
                begun.append(waiting.popleft())
                ready.append(begun[-1])
            if not ready:
                break
            queue = min(ready, key=lambda each: each.tasks_out)
            frames, tally = queue.next_task(), queue.tally
            task = workers.submit(
                simulate, tally.point, tally.running(frames.stop), frames, __version__
            )
            tasks[task] = queue, frames
        for task in wait(tasks, _POLL_SECONDS, FIRST_COMPLETED).done:
            queue, frames = tasks.pop(task)
            queue.add_result(frames, *workers.result(task))
            if queue in begun and not queue.tally.running():
                begun.remove(queue)
        report()
