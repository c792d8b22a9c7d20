"""`sweep`, as Python programs and the command call it."""

from __future__ import annotations

import contextlib
import hashlib
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from pathlib import Path
from typing import Any

from ...diagnostics import StoredResults, warn
from ...files.strict_json import json_text
from ...support import checks
from ...support.checks import InputError
from ...support.progress import progress_bar
from . import engine, folder, growth
from .cluster import cluster_workers
from .points import points_of
from .results import SweepResults, software_versions
from .rows import folder_naming, rows_of
from .scenario import LEVELS, parsed, storable
from .scenario_file import read_scenario
from .simulation import Simulation
from .tally import PointTally
from .workers import local_workers

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | None

_RESTARTS = 2  # of the local workers, after one of them has died
_WORK_PER_SAVE = 20  # saving takes at most about a twentieth of the time


def sweep(
    scenario: ScenarioSource = None, *, progress: bool = False, **settings: Any
) -> SweepResults:
    """Measures errors at every combination of some settings, on all cores and without GNU Radio.

    Args:
        scenario: The path of a YAML file of settings, or a dict of them.
        progress: Whether to show a progress bar.
        **settings: Settings that override the scenario's. They are the flags of `onebitprq sweep
            --help`, with underscores for hyphens. The usual ones follow.

    Settings that take a value, a list, or a range such as "-10:5:30" (start:step:stop):
        antennas, users, order: N, K and M. The defaults are 128, 4 and 16.
        snr: The SNR in dB. The default is "-10:5:30".
        detector: Names that `detect` lists, or your own functions. All see the same frames. The
            default is "bnd+ncd".
        quantizer: "prq" for pseudo-random thresholds, the default, "uniform" for evenly spaced
            ones, "ztq" for zeros, an (N,) array, or your own `(rng, csi, noise_var)`.
        adc_bits: 1 to 7, or `math.inf`. The default is 1.
        pilots: How many pilots the channel is estimated from. With 0, the default, it is known.
            A (P, K) array gives the pilots themselves.
        estimator: "ep", the default, or your own `(r, pilots, thresholds, noise_var)`.
        samples_per_symbol: From 2 to 8 for shaped pulses. The default is 1.
        code_rate: The rate of 5G's LDPC code. Each user then sends one block a frame, and points
            have "bler" and "throughput". By default there is no code.
        turbo_rounds: The most further passes through detector and decoder. The default is 6.

    Settings that take one value:
        target_errors, max_bits: A point stops at either count. The defaults are 200 and 1e6.
            With a code, they count lost blocks and the payloads' bits.
        channel: A file or an array of channels, or your own `(rng, num_antennas, num_users)`.
        pusch: A dict of `Pusch`'s arguments after `num_users`, to send 5G's slots.
        redraw: False keeps one set of thresholds for all frames.
        gmi: Whether to measure the GMI of the detector's LLRs, in bits a symbol for one user.
        frames: A fixed number of frames for each point, in place of those defaults.
        options: A dict of the hyperparameters that `detect` lists.
        seed: Chooses the channels, symbols, noise and thresholds. The default is 0.
        jobs: How many processes to use. It changes no count.
        out: A folder in which results are saved as they come. Only what it lacks is computed.

    Returns:
        A `SweepResults`, which prints as a table and has `points`, `plot()` and `to_pandas()`. It
        holds the points asked for, and `load_results` gives all that a folder holds.

    Example:
        >>> import onebitprq as ob
        >>> results = ob.sweep(antennas=32, users=1, order="qpsk", snr="-10:5:0", frames=20, jobs=1)
        >>> [(row["snr"], row["bits"]) for row in results.points]
        [(-10.0, 4000), (-5.0, 4000), (0.0, 4000)]
    """
    return Sweep(scenario, settings).run(progress)


class Sweep:
    """Every point is checked, and its detectors compiled, before any work starts."""

    def __init__(self, scenario: ScenarioSource, overrides: Mapping[str, Any]) -> None:
        if scenario is None or isinstance(scenario, Mapping):
            written = parsed(scenario or {})
        else:
            written = parsed(read_scenario(scenario), Path(scenario).expanduser().parent)
        given = parsed(overrides, runs_code=True)
        if given.keys() & set(LEVELS):  # either replaces both
            written = {k: v for k, v in written.items() if k not in LEVELS}
        self._settings = storable(written | given)
        self.out = Path(self._settings["out"]).expanduser() if "out" in self._settings else None
        self._tallies = [PointTally(point) for point in points_of(written, given)]
        for tally in self._tallies:
            Simulation(tally.point, tally.point.detectors)
        if {"jobs", "scheduler"} <= self._settings.keys():
            checks.warn_of_unused({"jobs": "the scheduler's own workers do the work"})
        self._versions, self._seconds = [software_versions()], 0.0
        self._earlier: SweepResults | None = None
        self.results = self._snapshot()  # an interrupt may catch the tallies half updated

    def digest(self) -> str:
        """Of the settings that decide the counts."""
        rows = [folder_naming(row) for row in self._snapshot().points]
        return hashlib.sha256(json_text(rows).encode()).hexdigest()[:8]

    def run(self, progress: bool) -> SweepResults:
        with folder.claimed(self.out) if self.out else contextlib.nullcontext():
            if self.out and (earlier := folder.resume(self.out, self._tallies)):
                self._continue_from(earlier)
            self._save()
            title = self._settings.get("title", "sweep")
            with progress_bar(title, len(self._tallies), "points", progress) as show:
                self._complete(self._reporter(show))
            self._save()
            if self.out:
                self._whole_folder().plot(self.out / folder.PLOT_NAME)
        return self.results

    def _continue_from(self, earlier: SweepResults) -> None:
        now, self._versions, self._seconds = self._versions[0], earlier.versions, earlier.seconds
        self._earlier = earlier
        if now not in earlier.versions and any(tally.running() for tally in self._tallies):
            text = f"{self.out} was begun with other versions of the software"
            warn(StoredResults(text, reason="other versions"))
            self._versions.append(now)

    def _complete(self, report: Callable[[], None]) -> None:
        jobs, scheduler = self._settings.get("jobs"), self._settings.get("scheduler")
        for restarts_left in range(_RESTARTS, -1, -1):
            if not any(tally.running() for tally in self._tallies):
                return
            try:
                with cluster_workers(scheduler) if scheduler else local_workers(jobs) as workers:
                    return engine.complete(self._tallies, workers, report)
            except (BrokenExecutor, CancelledError, ConnectionError, ImportError) as error:
                self._save()
                if scheduler or not restarts_left:
                    cure = "check the cluster" if scheduler else "use fewer jobs if memory is short"
                    raise InputError(
                        f"the workers failed ({str(error).strip() or type(error).__name__}); "
                        f"{cure}, and run the sweep again to resume it"
                    ) from error

    def _reporter(self, show: Callable[[float], None]) -> Callable[[], None]:
        last = next_save = time.monotonic()

        def report() -> None:
            nonlocal last, next_save
            now = time.monotonic()
            self._seconds, last = self._seconds + now - last, now
            if now >= next_save:
                self._save()
                show(sum(tally.share_done() for tally in self._tallies))
                next_save = now + _WORK_PER_SAVE * (time.monotonic() - now)

        return report

    def _snapshot(self) -> SweepResults:
        rows = [storable(row) for tally in self._tallies for row in rows_of(tally)]
        return SweepResults(rows, self._settings, self._versions, self._seconds)

    def _whole_folder(self) -> SweepResults:
        if not self._earlier:
            return self.results
        earlier = self._earlier
        points, aside = growth.merged(earlier.points, earlier.set_aside, self.results.points)
        return SweepResults(points, self._settings, self._versions, self._seconds, aside)

    def _save(self) -> None:
        self.results = self._snapshot()
        if self.out:
            folder.save(self.out, self._whole_folder())
