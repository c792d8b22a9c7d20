"""The classes of all the package's warnings. The modules here hold the checks of a result.

Filter a warning by its class, as in `warnings.simplefilter("ignore", diagnostics.SilentUser)`.
"""

import copy
import warnings
from collections.abc import Callable
from typing import Any


class Diagnostic(UserWarning):
    """The base class of every warning that the package gives.

    The subclasses are in `onebitprq.diagnostics`.

    Args:
        message: What is wrong, and what to do.
        **figures: The values that the message speaks of. They become the dict `figures`.

    Example:
        >>> import warnings
        >>> import onebitprq as ob
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", ob.Diagnostic)
        ...     try:
        ...         ob.quantize([[1j]], adc_step=0.5)
        ...     except ob.diagnostics.UnusedSetting as warning:
        ...         print(warning.figures)
        {'setting': 'adc_step'}
    """

    def __init__(self, message: str, **figures: Any) -> None:
        super().__init__(message)
        self.figures = figures


class UnusedSetting(Diagnostic):
    """A setting was given, and changes nothing."""


class DoubtfulSetting(Diagnostic):
    """A setting is allowed, but is likely to give poor results or to be a mistake."""


class LinkMismatch(Diagnostic):
    """The samples do not fit the channel, thresholds and noise that were given."""


class PhaseDrift(Diagnostic):
    """The users' phases turn away from those of the channel that was given."""


class NeedsSync(Diagnostic):
    """A capture's frames begin elsewhere, or drift further, than a told receiver allows for."""


class LooksLikeOfdm(Diagnostic):
    """Samples that were decoded as narrowband have cyclic prefixes."""


class AmbiguousPilots(Diagnostic):
    """The pilots cannot tell the users apart, or hide a fault of the radio."""


class PoorChannelEstimate(Diagnostic):
    """The pilots' samples contradict the pilots, or the channel power that was given."""


class UncertainNoise(Diagnostic):
    """N0 was estimated, and the samples say little of it."""


class UntrustedFrame(Diagnostic):
    """A frame's symbols contradict the link that was learned from it."""


class SilentUser(Diagnostic):
    """A user's pilots are missing from a frame."""


class StuckComparators(Diagnostic):
    """Some comparators' outputs have stopped changing."""


class NoFrameFound(Diagnostic):
    """The search has found no pilots."""


class MissedFrames(Diagnostic):
    """Some of the frames that were sent were not found."""


class SentMismatch(Diagnostic):
    """The symbols that are said to have been sent do not suit the frames."""


class SkippedItems(Diagnostic):
    """Some samples, symbols or tags could not be used, and are left out."""


class FileAssumption(Diagnostic):
    """A file is silent or ambiguous, and one reading of it was taken."""


class DamagedFile(Diagnostic):
    """A file is cut short or has gaps, and what is sound in it was read."""


class LevelledChannels(Diagnostic):
    """A set of channels was scaled in a way that changes its fading."""


class StoredResults(Diagnostic):
    """A sweep's folder cannot be continued or updated as it is."""


class RestartedFlowgraph(Diagnostic):
    """A flowgraph that was run again has lost items, or has nothing left to do."""


class StillWaiting(Diagnostic):
    """A link's tags, or a cluster's workers, have not come."""


class Fallback(Diagnostic):
    """Something is missing or unsuitable, and a slower or other way is taken."""


Report = Callable[[Diagnostic], None]
# A warning that is given once is given again if one of these figures differs.
_SUBJECTS = ("user", "setting", "reason", "subject")


def warn(diagnostic: Diagnostic, stacklevel: int = 1) -> None:
    warnings.warn(diagnostic, stacklevel=stacklevel + 1)


def once_each(label: Callable[[], str] = str) -> Report:
    """Warns of the first diagnostic of each class and subject, under a block's `label`."""
    given: set[tuple[Any, ...]] = set()

    def report(diagnostic: Diagnostic) -> None:
        key = type(diagnostic), *map(diagnostic.figures.get, _SUBJECTS)
        if key not in given:
            given.add(key)
            if name := label():
                diagnostic = copy.copy(diagnostic)
                diagnostic.args = (f"{name}: {diagnostic}",)
            warn(diagnostic)

    return report
