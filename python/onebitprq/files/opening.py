"""Opens any file of samples as a `Source`."""

import os

from .captures.capture import Capture
from .overrides import FileOverrides
from .recordings.recording import Recording
from .recordings.recording_files import is_recording
from .source import Source


def open_source(
    path: str | os.PathLike[str], overrides: FileOverrides, aligned: bool = True
) -> Source:
    """Unless `aligned`, frames may lie anywhere among the samples, and no channel is read."""
    kind = Recording if is_recording(path) else Capture
    return kind(path, overrides if aligned else overrides.without("csi"), aligned)
