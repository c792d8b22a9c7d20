"""Fills Numba's cache, so that no test's time-out or output includes the compiler's."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import onebitprq
from onebitprq.compiled.loading import kernel_for

KERNELS = [
    (path.parts[-3], path.stem)
    for path in sorted(Path(onebitprq.__file__).parent.glob("*/kernels/*.py"))
    if "\nENTRY = " in path.read_text()
]


def load(kernel):
    kernel_for(*kernel, "numba")  # so that a kernel that does not compile is an error


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(load, KERNELS))
