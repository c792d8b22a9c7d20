"""Opens any file of samples as a `Source`."""

import os

from .captures.capture import Capture
from .description import Description
from .recordings.locations import is_recording
from .recordings.recording import Recording
from .source import Source


def open_source(
    path: str | os.PathLike[str], description: Description, aligned: bool = True
) -> Source:
    """Unless `aligned`, frames may lie anywhere among the samples, and no channel is read."""
    kind = Recording if is_recording(path) else Capture
    return kind(path, description if aligned else description.without("csi"), aligned)
