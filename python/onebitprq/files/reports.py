"""What a report is saved with."""

from .atomic_write import replace_file
from .strict_json import json_text

__all__ = ["json_text", "replace_file"]
