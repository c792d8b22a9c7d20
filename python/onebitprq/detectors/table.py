"""The one table of detectors. A new detector is one file and one row."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..formats.ofdm import Ofdm
from ..link.qam import Qam
from ..support import checks, limits
from ..support.checks import InputError
from . import bnd, ep, linear, ml, ncd, near_ml, nns, obmnet, ofdm_ep, ofdm_linear, own, svm
from .answer import Answer
from .steps.options import Options
from .steps.soft import MAX_LLR, MAX_PRIOR


@dataclass(frozen=True)
class Stage:
    """`numpy(r, model, qam, options)` takes real samples (B, 2N).

    A second stage also takes `estimate` (B, 2K), and a soft one `soft` and a `prior`.
    """

    numpy: Callable[..., Answer]
    kernel: str | None = None  # its twin's module in `kernels`
    # Called with (N, K, qam, options) before any work, to refuse or warn.
    check: Callable[[int, int, Qam, Options], object] | None = None
    zero_thresholds_only: bool = False
    one_bit_only: bool = True
    boxed: bool = False  # whether it holds its estimates within the constellation's square
    most_prior: float = 0.0  # the largest a-priori LLR that it takes; above 0, it is soft
    ofdm: Callable[[ofdm_ep.OfdmBlocks], Answer | ofdm_ep.ExtrinsicSymbols] | None = None
    ofdm_kernel: str | None = None
    options: tuple[str, ...] = ()  # those that it reads, beside `backend` and `num_threads`


_EXACT_PRIOR = 500.0  # exp() of more would leave a double's range
_BND_OPTIONS = ("max_iterations", "damping_snr_db", "penalty", "tolerance")
_NEIGHBOUR_OPTIONS = ("list_size", "gamma", "gamma_shrink", "max_unreliable")

FIRST_STAGES = {
    "mrc": Stage(linear.mrc, one_bit_only=False, ofdm=ofdm_linear.mrc),
    "zf": Stage(linear.zf, one_bit_only=False, ofdm=ofdm_linear.zf),
    "bmrc": Stage(linear.bmrc, one_bit_only=False, ofdm=ofdm_linear.bmrc),
    "bzf": Stage(linear.bzf, one_bit_only=False, ofdm=ofdm_linear.bzf),
    "mmse": Stage(linear.mmse, one_bit_only=False, ofdm=ofdm_linear.mmse),
    "bmmse": Stage(
        linear.bmmse, check=linear.check_bmmse_size, one_bit_only=False, ofdm=ofdm_linear.bmmse
    ),
    "bnd": Stage(
        bnd.bnd, kernel="bnd", check=bnd.warn_of_heavy_damping, boxed=True, options=_BND_OPTIONS
    ),
    "obmnet": Stage(
        obmnet.obmnet,
        check=obmnet.warn_if_untrained,
        zero_thresholds_only=True,
        options=("step_sizes",),
    ),
    "svm": Stage(svm.svm, check=svm.check_installed, zero_thresholds_only=True),
}
SECOND_STAGES = {
    "ncd": Stage(ncd.ncd, kernel="ncd", options=_NEIGHBOUR_OPTIONS),
    "nns": Stage(nns.nns, options=_NEIGHBOUR_OPTIONS),
}
WHOLE_DETECTORS = {
    "ml": Stage(ml.ml, check=ml.check_size, one_bit_only=False, most_prior=_EXACT_PRIOR),
    "near-ml": Stage(
        near_ml.near_ml,
        kernel="near_ml",
        one_bit_only=False,
        most_prior=MAX_PRIOR,
        options=("list_width",),
    ),
    "ep": Stage(
        ep.ep,
        kernel="ep",
        one_bit_only=False,
        most_prior=MAX_PRIOR,
        ofdm=ofdm_ep.run,
        ofdm_kernel="ofdm_ep",
    ),
}
LINEAR_METHODS = ("mrc", "zf", "bmrc", "bzf", "mmse", "bmmse")
SOFT_DETECTOR = "near-ml"  # the default one
OFDM_DETECTOR = "ep"  # the default with OFDM, soft or not
OFDM_DETECTORS = tuple(name for name, x in (WHOLE_DETECTORS | FIRST_STAGES).items() if x.ofdm)

DETECTOR_NAMES = (
    *FIRST_STAGES,
    *(f"{first}+{second}" for second in SECOND_STAGES for first in FIRST_STAGES),
    *WHOLE_DETECTORS,
)


def detector_name(name: Any) -> str:
    """The table's spelling of a name, or an `OwnDetector` for a function or for FILE.py:NAME."""
    if found := own.OwnDetector.given(name):
        return found
    spelled = _spelled(name) if isinstance(name, str) else ""
    if spelled not in DETECTOR_NAMES:
        raise InputError(
            f"detector is {name!r}{checks.suggestion(name, DETECTOR_NAMES)}; use one of "
            f"{', '.join(FIRST_STAGES)}, alone or with +{' or +'.join(SECOND_STAGES)}; "
            f"or {', '.join(WHOLE_DETECTORS)}; or your own, as a function or FILE.py:NAME"
        )
    return spelled


def _spelled(name: str) -> str:
    return name.lower().replace(" ", "").replace("_", "-")


def is_reserved(name: str) -> bool:
    """Whether a user's function of this name could pass for a detector or a bound of ours."""
    return _spelled(name) in (*DETECTOR_NAMES, "ml-bound", "genie")


def unused_options(options: Iterable[str], detectors: Sequence[str]) -> dict[str, str]:
    """Those of the options that none of these detectors reads, each with the reason."""
    read = {"backend"}  # the fit check and the estimators have kernels too
    for name in detectors:
        read |= {option for stage in stages_of(name) if stage for option in stage.options}
        if not isinstance(name, own.OwnDetector):
            read.add("num_threads")
    names = " or ".join(dict.fromkeys(detectors))
    return {
        x: f"it is an option of {_readers_of(x)}, not of {names}" for x in options if x not in read
    }


def _readers_of(option: str) -> str:
    stages = FIRST_STAGES | WHOLE_DETECTORS | {f"+{k}": v for k, v in SECOND_STAGES.items()}
    readers = [name for name, stage in stages.items() if option in stage.options]
    return " and ".join(readers) or "the built-in detectors"


def warn_of_unused_options(options: Mapping[str, Any], detector: str, stacklevel: int = 1) -> None:
    given = [name for name, value in options.items() if value is not None]
    checks.warn_of_unused(unused_options(given, [detector]), stacklevel + 1)


def is_soft(name: str) -> bool:
    """Whether it works out LLRs itself. The other built-in detectors get theirs by `probing`."""
    return name.takes("soft") if isinstance(name, own.OwnDetector) else name in WHOLE_DETECTORS


def check_soft(name: str) -> None:
    if isinstance(name, own.OwnDetector) and not is_soft(name):
        raise InputError(
            f"your detector {name} gives no LLRs; give it an argument `soft`, or use a built-in one"
        )


def most_prior(name: str) -> float:
    """The largest a-priori LLR that a detector takes; 0 if it takes none."""
    if isinstance(name, own.OwnDetector):
        return MAX_LLR if name.takes("soft") and name.takes("prior") else 0.0
    return WHOLE_DETECTORS[name].most_prior if name in WHOLE_DETECTORS else 0.0


def check_ofdm(name: str, num_antennas: int, num_users: int, grid: Ofdm) -> None:
    if isinstance(name, own.OwnDetector):
        return
    if name not in OFDM_DETECTORS:
        raise InputError(
            f"{name} is defined for narrowband links only; with OFDM, use one of "
            f"{', '.join(OFDM_DETECTORS)}"
        )
    # For each tone: the kernel's samples, the channel's response, and its Gram matrices.
    size = grid.fft_len * (400 * num_antennas + 40 * num_antennas * num_users + 64 * num_users**2)
    if size > limits.MAX_OFDM_WORKSPACE_BYTES:
        raise InputError(
            f"{num_antennas:,} antennas, {num_users} users and {grid.fft_len:,} tones would need "
            f"about {size / 2**30:,.1f} GiB of workspace, and the limit is "
            f"{limits.MAX_OFDM_WORKSPACE_BYTES / 2**30:g}; use fewer antennas or a smaller fft_len"
        )


def stages_of(name: str) -> tuple[Stage | None, Stage | None]:
    """The stage that estimates and the stage that decides. A detector may lack either."""
    if isinstance(name, own.OwnDetector):
        return None, None
    first, _, second = name.partition("+")
    return FIRST_STAGES.get(first), SECOND_STAGES.get(second) or WHOLE_DETECTORS.get(name)
