import pytest

from compile_kernels import KERNELS, load


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    for kernel in KERNELS:
        load(kernel)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
