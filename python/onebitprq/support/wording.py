"""Counts in words, for reports and messages."""


def counted(count: int, noun: str) -> str:
    """Such as "1 frame" and "1,000 frames"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
