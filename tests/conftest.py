import pytest

import onebitprq as ob
from support import burst


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Once, so that no test's time-out or output includes the compiler's."""
    r, link, sent = burst(vectors=4)
    ob.detect(r, link, detector="bnd+ncd")
    ob.detect(r, link, detector="near-ml")
    ob.estimate_channel(r, sent, link.thresholds, link.noise_var)
    ob.sweep(frames=1, jobs=1)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
