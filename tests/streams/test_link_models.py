import numpy as np
import pytest

import onebitprq as ob
from onebitprq.checks import InputError
from onebitprq.link.state import Model
from onebitprq.streams.link_models import LinkModels
from support import normal


def frames_of(scale=1.0, kind=np.complex64, **shared):
    rng = np.random.default_rng(0)
    return [
        {
            "csi": (scale * normal(rng, 48)).astype(kind),
            "thresholds": normal(rng, 16).astype(kind),
            "noise_var": 0.1,
            **shared,
        }
        for _ in range(4)
    ]


def assert_modelled_as_if_alone(frames):
    unlike = {"link": None, "_like": None}
    for tags, model in zip(frames, LinkModels(16, 3).of_each(frames), strict=True):
        settings = {"thresholds": None} | tags | {"csi": tags["csi"].reshape(16, 3)}
        alone = Model(ob.LinkState(**settings))
        np.testing.assert_equal(model.singles, alone.singles)
        np.testing.assert_equal([model.H, model.tau], [alone.H, alone.tau])
        np.testing.assert_equal(vars(model.link), vars(alone.link))
        np.testing.assert_equal(vars(model) | unlike, vars(alone) | unlike)
        assert not (model.link.csi.flags.writeable or model.link.thresholds.flags.writeable)


@pytest.mark.parametrize("scale", [1.0, 1e-3])
@pytest.mark.parametrize("shared", [{}, {"csi_error_var": 0.2, "adc_bits": 3, "adc_step": 0.5}])
def test_frames_that_only_fade_are_modelled_as_each_would_be_alone(scale, shared):
    assert_modelled_as_if_alone(frames_of(scale, **shared))


@pytest.mark.parametrize("kind", [np.complex128, np.int32])
@pytest.mark.filterwarnings("ignore:Casting complex")
def test_tags_of_other_types_are_not_taken_for_singles(kind):
    assert_modelled_as_if_alone(frames_of(kind=kind))


@pytest.mark.parametrize("where", [0, 2])
@pytest.mark.parametrize(("key", "factor"), [("csi", 30), ("csi", 0), ("noise_var", 2)])
def test_a_frame_unlike_the_others_keeps_its_own_link(where, key, factor):
    frames = frames_of()
    frames[where][key] *= factor
    assert_modelled_as_if_alone(frames)


@pytest.mark.parametrize("key", ["csi", "thresholds"])
@pytest.mark.parametrize("spoil", [lambda x: x * np.nan, lambda x: x[1:]])
def test_a_bad_link_is_refused_at_its_own_frame(key, spoil):
    frames = frames_of()
    frames[2][key] = spoil(frames[2][key])
    models = LinkModels(16, 3).of_each(frames)
    next(models), next(models)
    with pytest.raises(InputError, match=key):
        next(models)


def test_thresholds_in_another_unit_are_refused_in_a_later_frame_too():
    frames = frames_of()
    frames[3]["thresholds"] *= 1e9
    with pytest.raises(InputError, match="same amplitude unit"):
        list(LinkModels(16, 3).of_each(frames))
