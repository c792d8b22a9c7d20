"""The detectors' hyperparameters. None stands for the default, which depends on N, K or M."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...compiled.loading import BACKENDS
from ...support import checks, limits
from ...support.checks import InputError


@dataclass(frozen=True)
class Options:
    # BND
    max_iterations: int = 15  # T_max
    damping_snr_db: float | None = None  # ρ_d
    penalty: float = 20.0  # θ
    tolerance: float | None = None  # ε
    # NCD and NNS
    list_size: int | None = None  # P
    gamma: float | None = None  # γ
    gamma_shrink: float = 0.95
    max_unreliable: int | None = None  # U_max
    # Near-ML
    list_width: int | None = None
    # OBMNet
    step_sizes: Sequence[float] | None = None
    # All
    backend: str = "auto"
    num_threads: int = 1

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Options":
        for name in given:
            if name not in _CHECKS:
                raise InputError(
                    f"unknown option {name!r}{checks.suggestion(name, _CHECKS)}; "
                    f"the options are {', '.join(_CHECKS)}"
                )
        return cls(**{k: _CHECKS[k](k, v) for k, v in given.items() if v is not None})


def _step_sizes(name: str, values: Any) -> tuple[float, ...]:
    steps = np.ravel(checks.numeric(name, values)).tolist()
    checks.integer(f"the length of {name}", len(steps), 1, limits.MAX_ITERATIONS)
    return tuple(checks.number(name, step) for step in steps)


_CHECKS: dict[str, Any] = {
    "max_iterations": lambda name, v: checks.integer(name, v, 0, limits.MAX_ITERATIONS),
    "damping_snr_db": lambda name, v: checks.number(name, v, limits.MIN_SNR_DB, limits.MAX_SNR_DB),
    "penalty": lambda name, v: checks.number(name, v, 0, 1e9),
    "tolerance": lambda name, v: checks.number(name, v, 0, 1e9),
    "list_size": lambda name, v: checks.integer(name, v, 1, limits.MAX_LIST_SIZE),
    "gamma": lambda name, v: checks.number(name, v, 0, 10),
    "gamma_shrink": lambda name, v: checks.number(name, v, 0.01, 0.999),
    "max_unreliable": lambda name, v: checks.integer(name, v, 0, limits.MAX_UNRELIABLE),
    "list_width": lambda name, v: checks.integer(name, v, 1, limits.MAX_LIST_WIDTH),
    "step_sizes": _step_sizes,
    "backend": lambda name, v: checks.choice(name, v, BACKENDS),
    "num_threads": lambda name, v: checks.integer(name, v, 1, limits.MAX_THREADS),
}

OPTION_NAMES = tuple(field.name for field in dataclasses.fields(Options))
