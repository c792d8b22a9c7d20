"""Opens any file of samples as a `Source`."""

import dataclasses
import os

from .captures.capture import Capture
from .overrides import FileOverrides
from .recordings.recording import Recording
from .recordings.recording_files import is_recording, recordings_in_collection
from .source import Source


def open_source(
    path: str | os.PathLike[str], overrides: FileOverrides, aligned: bool = True
) -> Source:
    """Unless `aligned`, frames may lie anywhere among the samples, and no channel is read."""
    if not overrides.antenna_files and (members := recordings_in_collection(path)):
        if len(members) == 1:
            return open_source(members[0], overrides, aligned)
        overrides = dataclasses.replace(overrides, antenna_files=members)
    kind = Recording if is_recording(path) and not overrides.antenna_files else Capture
    return kind(path, overrides if aligned else overrides.without("csi"), aligned)
