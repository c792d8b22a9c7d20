import numpy as np
import pytest
from scipy import optimize

import onebitprq as ob
from onebitprq import diagnostics
from onebitprq.detectors import linear
from onebitprq.experiments import training
from onebitprq.link.realform import to_real
from onebitprq.link.state import Model
from support import bit_errors, burst, bursts, command, figures_of, normal


def test_bussgang_gain_and_bias_match_monte_carlo():
    _, link, _ = burst(antennas=4, users=3, snr_db=5, variance=1.5)
    rng = np.random.default_rng(1)
    y = normal(rng, 400_000, 3) @ link.csi.T + normal(rng, 400_000, 4, variance=link.noise_var)
    r, y = to_real(ob.quantize(y, link.thresholds)), to_real(y)
    gain, bias = linear.bussgang(Model(link))
    np.testing.assert_allclose(bias, r.mean(axis=0), atol=0.006)
    np.testing.assert_allclose(gain, np.mean(r * y, axis=0) / y.var(axis=0), atol=0.006)


def test_mrc_and_zf_are_the_papers_complex_filters():
    r, link, _ = burst()
    H = link.csi
    label = np.sqrt(np.pi * (2 + link.noise_var + np.mean(abs(link.thresholds) ** 2)) / 4)
    matched = H.conj() / np.sum(abs(H) ** 2, axis=0)
    np.testing.assert_allclose(ob.equalize(r, link, method="mrc"), label * r @ matched)
    np.testing.assert_allclose(ob.equalize(r, link, method="zf"), label * r @ np.linalg.pinv(H).T)


def test_the_first_stages_rank_as_in_the_paper_and_ncd_helps_each():
    r, links, sent = bursts(60, antennas=64, users=4)
    names = ("mrc", "bmrc", "zf", "bzf", "bnd")
    alone, refined = (
        [bit_errors(ob.detect(r, links, 16, name + stage), sent, 16) for name in names]
        for stage in ("", "+ncd")
    )
    assert alone == sorted(alone, reverse=True)
    assert all(after < before for before, after in zip(alone, refined, strict=True))


def test_svm_has_its_authors_ber():
    r, links, sent = bursts(1500, antennas=128, users=8, snr_db=10, variance=0, vectors=4)
    ber = bit_errors(ob.detect(r, links, 16, "svm"), sent, 16) / (sent.size * 4)
    assert ber == pytest.approx(1.3e-3, rel=0.25)


def test_the_shipped_obmnet_is_trained_and_nns_helps_it():
    r, links, sent = bursts(300, antennas=128, users=8, variance=0, vectors=30)
    untrained = bit_errors(ob.detect(r, links, 16, "obmnet", step_sizes=[0.0625] * 15), sent, 16)
    alone, refined = (
        bit_errors(ob.detect(r, links, 16, x), sent, 16) for x in ("obmnet", "obmnet+nns")
    )
    assert untrained > 2 * alone > 4 * refined


def test_obmnet_warns_on_another_system():
    r, link, _ = burst(variance=0)
    found = figures_of(diagnostics.DoubtfulSetting, lambda: ob.detect(r, link, 16, "obmnet"))
    assert found == [{"setting": "step_sizes", "trained_for": (128, 8, 16)}]


def test_the_training_gradient_matches_finite_differences():
    examples, steps = training.draw_examples(16, 2, 16, [20], 3, 0), np.array([0.3, 0.1, 0.4])
    numeric = optimize.approx_fprime(steps, lambda x: training.loss_and_gradient(x, examples)[0])
    np.testing.assert_allclose(training.loss_and_gradient(steps, examples)[1], numeric, rtol=1e-4)


def test_trained_steps_can_be_given_to_a_sweep():
    system = ("--antennas", 32, "--users", 2, "--snr", 10)
    trained = command("train-obmnet", *system, "--layers", 4, "--frames", 40).out.strip()
    sweep = ("sweep", *system, "--quantizer", "ztq", "--detector", "obmnet", "--frames", 50)
    after, before = (
        command(*sweep, "--jobs", 1, "--set", steps, "--json").json["ber"]
        for steps in (trained, "step_sizes=0.25,0.25,0.25,0.25")
    )
    assert after < before


@pytest.mark.parametrize("detector", ["svm", "obmnet+nns"])
def test_the_rivals_refuse_thresholds(detector):
    r, link, _ = burst(antennas=128, users=8)
    with pytest.raises(ob.InputError, match=r"zero thresholds only.*ztq"):
        ob.detect(r, link, 16, detector)
