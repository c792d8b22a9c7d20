import dataclasses

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.compiled.loading import twin_of
from onebitprq.estimators import timing
from onebitprq.estimators.preamble import trial_energies
from onebitprq.estimators.repeats import repeats_in
from support import BACKENDS, normal


def windows_of(samples, length):
    """Centred, as (windows, length, N)."""
    windows = np.lib.stride_tricks.sliding_window_view(samples, length, axis=0).swapaxes(1, 2)
    return windows - windows.mean(axis=1, keepdims=True)


def shares_of(windows, pilots):
    pilots = pilots - pilots.mean(axis=0)
    inside = pilots @ np.linalg.pinv(pilots) @ windows
    return (np.linalg.norm(inside, axis=(1, 2)) / np.linalg.norm(windows, axis=(1, 2))) ** 2


@pytest.mark.parametrize(("rows", "length"), [(70, 16), (21, 21), (200, 37)])
def test_the_sliding_share_is_each_windows_own(rows, length):
    samples = normal(np.random.default_rng(0), rows, 5).astype(np.complex64)
    pilots = ob.default_pilots(length, 2)
    found = timing.sliding_shares(samples, timing.PilotSearch(pilots, 8)._screening.basis)
    np.testing.assert_allclose(found, shares_of(windows_of(samples, length), pilots), rtol=1e-3)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("length", "reach", "deviations"), [(16, 0, 1), (37, 3, 0), (21, 8, 2)])
def test_the_candidates_are_the_peaks_that_stand_out(backend, length, reach, deviations):
    samples = normal(np.random.default_rng(length), 900, 10).astype(np.complex64)[:, ::2]
    pilots, freedom = ob.default_pilots(length, 2), length - 1
    windows = windows_of(ob.quantize(samples), length)
    shares = shares_of(windows, pilots)
    # The share's variance, if the span were a random one: that of a mean of its eigenvalues.
    strengths = np.linalg.eigvalsh(windows @ windows.conj().swapaxes(1, 2))[:, 1:]
    variance = np.var(strengths / strengths.sum(axis=1, keepdims=True), axis=1)
    spread = np.sqrt(variance * 2 * (freedom - 2) / (freedom**2 - 1))
    least, wanted = np.quantile(shares, 0.7) + 1e-4, range(5, len(shares))
    expected = [
        row
        for row in wanted
        if shares[row] == shares[max(row - reach, 0) : row + reach + 1].max()
        and shares[row] > max(least, 2 / freedom + deviations * spread[row])
    ]
    search = timing.PilotSearch(pilots, reach, backend)
    found = search._candidates(
        samples, dataclasses.replace(search._screening, deviations=deviations), least, wanted
    )
    assert found.tolist() == expected
    assert len(expected) > 10


@pytest.mark.parametrize(("freedom", "rank"), [(15, 1), (19, 4)])
def test_random_subspaces_pass_the_bound_as_often_as_it_says(freedom, rank):
    spans = np.linalg.qr(normal(np.random.default_rng(0), 20_000, freedom, rank))[0]
    cosines = np.linalg.svd(spans[:, :rank], compute_uv=False)
    passed = -np.log1p(-(cosines**2)).sum(axis=1) > timing._wilks_bound(freedom, rank, 0.01)
    assert 0.005 < passed.mean() < 0.013


@pytest.mark.parametrize("antennas", [3, 8, 64])
def test_the_sure_evidence_never_exceeds_that_of_the_strongest_directions(antennas):
    rng, pilots = np.random.default_rng(antennas), ob.default_pilots(32, 4)
    search, sure = timing.PilotSearch(pilots, 8), []
    span = np.linalg.qr(pilots - pilots.mean(axis=0))[0]
    for noise_var in np.geomspace(0.1, 100, 60):
        window = pilots @ normal(rng, 4, antennas) + normal(rng, 32, antennas, variance=noise_var)
        centred = (window - window.mean(axis=0)).astype(np.complex64)
        directions, strengths, _ = np.linalg.svd(centred, full_matrices=False)
        cosines = np.linalg.svd(span.conj().T @ directions[:, :4], compute_uv=False)
        sure.append(search._sure_evidence(centred, search._adjoint @ centred))
        assert sure[-1] <= -np.log1p(-(cosines**2)).sum()
        inside = np.linalg.norm(span.conj().T @ centred) ** 2
        assert sure[-1] <= 0 or inside >= np.sum(strengths[:4] ** 2) / 2
    assert (max(sure) > search._least_evidence) == (antennas > 4)


@pytest.mark.parametrize(("antennas", "period", "step"), [(3, 8, 1), (32, 16, 1), (20, 24, 3)])
def test_repeats_are_found_where_they_are_on_either_backend(antennas, period, step):
    rng, length, offset = np.random.default_rng(antennas), 8 * period, 0.2 / period
    y = normal(rng, 1500, antennas)
    y[700 : 700 + length] = np.tile(normal(rng, period, antennas), (8, 1))
    y *= np.exp(2j * np.pi * offset * np.arange(len(y)))[:, None]
    r = ob.quantize(y + normal(rng, *y.shape, variance=0.1))
    plain, compiled = (repeats_in(r, length, period, step, x) for x in ("numpy", "numba"))
    assert plain == compiled
    best = max(plain, key=lambda x: x.evidence)
    assert abs(best.row - 700) < length / 2 and abs(best.offset - offset) < 0.05 / period


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("parts", "part_len", "lags"), [(1, 40, 1), (16, 3, 16), (4, 25, 53)])
def test_trial_energies_are_those_of_the_turned_pilots(backend, parts, part_len, lags):
    rng, length = np.random.default_rng(lags), parts * part_len
    shapes = (length + lags - 1, 5), (parts, part_len, 3), (7, parts)
    window, by_part, turns = (normal(rng, *x).astype(np.complex64) for x in shapes)
    filters = (turns[:, :, None, None] * by_part.conj()).reshape(7, length, 3)
    windows = np.array([window[lag : lag + length] for lag in range(lags)])
    expected = np.sum(abs(np.einsum("ftk,ltn->fkln", filters, windows)) ** 2, axis=-1)
    found = twin_of(trial_energies, "estimators", "preamble", backend)(window, by_part, turns, lags)
    np.testing.assert_allclose(found, expected, rtol=1e-4)
