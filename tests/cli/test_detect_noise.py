import numpy as np
import pytest

import onebitprq as ob
from array_files import save
from support import bursts, command


def without_noise(snr_db, variance, pilots, unit=1.0):
    known = ob.default_pilots(pilots, 4) if pilots else None
    r, links, sent = bursts(
        8, antennas=64, users=4, snr_db=snr_db, variance=variance, vectors=200, pilots=known
    )
    arrays = {"r": r, "tau": unit * np.array([x.thresholds for x in links]), "sent": sent}
    if pilots:
        return arrays | {"pilots": known, "channel_power": unit**2}
    return arrays | {"csi": unit * np.array([x.csi for x in links])}


@pytest.mark.parametrize("pilots", [0, 40])
@pytest.mark.parametrize("variance", [0, 0.5])
@pytest.mark.parametrize(("snr_db", "unit"), [(-5, 1e3), (5, 1), (15, 1e-4), (30, 7)])
def test_the_estimate_is_near_the_truth_in_any_unit(snr_db, unit, variance, pilots):
    path = save("npz", **without_noise(snr_db, variance, pilots, unit))
    outcome = command("detect", path, "--json")
    error_db = 10 * np.log10(outcome.json["estimated_noise_var"] / unit**2) + snr_db
    told = command("detect", path, "--json", "--noise-var", unit**2 * 10 ** (-snr_db / 10)).json
    if snr_db < 30:
        assert (abs(error_db) < 1, outcome.err) == (True, "")
    else:
        assert abs(error_db) < 10
        assert "is rough" in outcome.err
    assert outcome.json["bit_errors"] <= (1.1 if snr_db < 30 else 2) * told["bit_errors"] + 5


def test_noise_that_cannot_be_seen_is_called_rough():
    arrays = {k: v[0] for k, v in without_noise(100, 0.5, 0).items()}
    outcome = command("detect", save("npz", **arrays | {"r": arrays["r"][:9], "sent": None}))
    assert "is rough" in outcome.err


@pytest.mark.parametrize(
    ("part", "mistake", "words"),
    [("csi", np.conj, "csi is conj"), ("tau", np.negative, "wrong sign")],
)
@pytest.mark.parametrize("snr_db", [5, 20])
def test_a_wrong_link_does_not_pass_for_noise(part, mistake, words, snr_db):
    arrays = without_noise(snr_db, 0.5, 0)
    assert words in command("detect", save("npz", **arrays | {part: mistake(arrays[part])})).err
