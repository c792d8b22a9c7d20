"""Sweeps on machines that differ from the one that starts them."""

import asyncio
import pickle
import pickletools
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.experiments.sweeps import wire
from support import COMMAND, background, command, normal, wait_until
from sweeping import address_in, dask, dask_worker, flags_of

SCENARIO = {"antennas": 32, "users": 2, "snr": 0, "frames": 6, "detector": "bzf"}
FLAGS = flags_of(SCENARIO)
MISSING = "raise ModuleNotFoundError(\"No module named 'onebitprq'\")"


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """It lacks the package, and gives a task up when one worker has died of it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("scheduler"))
        file = Path("scheduler.json").absolute()
        running = dask(
            *("scheduler", "--port", 0, "--scheduler-file", file),
            package=MISSING,
            DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0",
        )
        with running:
            yield address_in(file)


def sweep_with_a_worker(scheduler, *flags, package=None):
    with dask_worker(scheduler, package=package):
        return command("sweep", *FLAGS, "--out", "out", "--scheduler", scheduler, *flags)


@pytest.mark.filterwarnings("ignore:waiting for a worker")
class TestOnACluster:
    def test_the_scheduler_needs_no_package(self, scheduler):
        np.save("h.npy", normal(np.random.default_rng(0), 9, 32))
        channels = {"channel": "h.npy", "channel_scale": "user"}
        (found,) = sweep_with_a_worker(scheduler, *flags_of(channels), "--json").json["points"]
        (wanted,) = ob.sweep(SCENARIO | channels, jobs=1).points
        assert found["user_bit_errors"] == wanted["user_bit_errors"] != [0, 0]

    def test_a_users_files_travel_to_the_worker(self, scheduler):
        Path("own").mkdir()
        Path("own/steps.py").write_text("from onebitprq import equalize")
        Path("own/det.py").write_text(
            "import steps\ndef mine(*x): return steps.equalize(*x, 'bzf')"
        )
        rows = sweep_with_a_worker(scheduler, "--detector", "own/det.py:mine", "--json").json
        built_in, own = rows["points"]
        assert own["user_bit_errors"] == built_in["user_bit_errors"] != [0, 0]

    def test_a_worker_without_the_package_is_reported(self, scheduler):
        done = sweep_with_a_worker(scheduler, package=MISSING)
        assert done.status == 2
        assert f"install gr-onebitprq {ob.__version__} on every worker" in done.err

    def test_a_task_that_kills_its_workers_is_reported(self, scheduler):
        done = sweep_with_a_worker(scheduler, package="import os; os._exit(1)")
        assert done.status == 2
        assert "died, the last at tcp://127.0.0.1" in done.err
        assert not ob.load_results("out").complete


def test_a_lost_scheduler_is_reported_without_a_traceback():
    file, log = Path("scheduler.json"), Path("log")
    with dask("scheduler", "--port", 0, "--scheduler-file", file) as doomed, log.open("w") as err:
        sweep = (*COMMAND, "sweep", *FLAGS, "--scheduler", address_in(file))
        with background(*sweep, stderr=err) as running:
            wait_until(lambda: "waiting for a worker" in log.read_text())
            doomed.kill()
            assert running.wait(60) == 2
    assert "check the cluster" in log.read_text()
    assert "Traceback" not in log.read_text()


def test_a_client_that_is_slow_to_close_hides_no_failure():
    with mock.patch("distributed.Client") as client:
        client.return_value.status = "closed"
        client.return_value.close.side_effect = asyncio.TimeoutError
        done = command("sweep", *FLAGS, "--scheduler", "tcp://127.0.0.1:0")
    client.return_value.close.assert_called_once()
    assert done.status == 2
    assert "check the cluster" in done.err


def remotely(function, *arguments):
    return wire.result_of(wire.serve(wire.packed((function, arguments))))


@pytest.mark.parametrize(
    "value",
    [
        np.arange(24.0).reshape(2, 3, 4).transpose(1, 2, 0) * 1j,
        np.zeros((0, 3), np.int8),
        np.array(2.5),
        np.float64(0.1),
        np.complex64(1j),
        np.bool_(True),
    ],
    ids=lambda value: f"{type(value).__name__}-{value.dtype}",
)
def test_numbers_cross_without_naming_any_part_of_numpy(value):
    data = wire.packed({"nested": [value]})
    names = [text for _, text, _ in pickletools.genops(data) if isinstance(text, str)]
    assert not [name for name in names if "numpy" in name]
    (found,) = wire.unpacked(data)["nested"]
    assert (type(found), found.dtype, found.shape) == (type(value), value.dtype, value.shape)
    assert np.array_equal(found, value)


@pytest.mark.parametrize("core", [b"numpy.core", b"numpy._core"])
def test_numpys_functions_are_found_under_either_versions_name(core):
    reference = pickle.GLOBAL + core + b"._multiarray_umath\nsign\n" + pickle.STOP
    assert wire.unpacked(reference) is np.sign


def test_a_users_function_travels_with_its_arrays():
    weights = np.array([1.0, -2.0])
    assert remotely(lambda x: np.sign(x * weights), np.ones(2)).tolist() == [1, -1]


def test_a_function_from_another_python_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(wire, "_python", lambda: "3.2")
        task = wire.packed((lambda: 1, ()))
    with pytest.raises(ob.InputError, match=r"from Python 3\.2 cannot run"):
        wire.result_of(wire.serve(task))


def test_an_error_that_cannot_be_pickled_still_comes_back():
    def fail():
        raise ValueError("no good", (each for each in ()))

    with pytest.raises(ob.InputError, match=r"ValueError.*no good") as caught:
        remotely(fail)
    assert "in fail" in str(caught.value.__cause__)


@pytest.mark.filterwarnings("ignore:waiting for a worker")
def test_every_kind_of_own_part_reaches_a_worker(scheduler):
    def soft(r, link, order, soft=False):
        return ob.llrs(r, link, order)

    own = SCENARIO | {
        "quantizer": lambda rng, csi, noise_var: csi[:, 0] * rng.random(),
        "channel": lambda rng, *sizes: np.exp(2j * np.pi * rng.random(sizes)),
        "estimator": lambda r, pilots, *rest: np.linalg.lstsq(pilots, r, rcond=None)[0].T,
        "pilots": ob.default_pilots(20, 2)[::-1],
        "detector": soft,
        "gmi": True,
    }
    with dask_worker(scheduler):
        (found,) = ob.sweep(own, scheduler=scheduler).points
    (wanted,) = ob.sweep(own, jobs=1).points
    assert found["user_bit_errors"] == wanted["user_bit_errors"] != [0, 0]
    assert found["gmi"] == pytest.approx(wanted["gmi"])
