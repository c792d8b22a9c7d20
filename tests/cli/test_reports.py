import io
import sys

import pytest

from onebitprq.support import progress
from support import command


def test_one_of_a_thing_is_singular():
    sizes = ["--antennas", "64", "--users", "1", "--order", "4", "--frame-len", "1"]
    assert "0 errors in 2 bits, 1 frame\n" in command("run", *sizes, "--frames", 1).out
    assert "0 errors in 4 bits, 2 frames\n" in command("run", *sizes, "--frames", 2).out


def on_screen(text):
    """Each line as a terminal shows it."""
    for line in text.split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        yield shown.rstrip()


@pytest.mark.parametrize("terminal", [False, True])
def test_messages_have_lines_of_their_own_beside_a_progress_bar(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    monkeypatch.setattr(stream, "isatty", lambda: terminal, raising=False)
    monkeypatch.setattr(progress, "_LOG_PAUSE", 1e-9)
    monkeypatch.setattr(progress, "_TERMINAL_PAUSE", 1e-9)
    with progress.progress_bar("sweep", 4, "points") as show:
        show(1)
        print("a warning", file=sys.stderr)
        show(2)
    print("an error", file=sys.stderr)
    text = stream.getvalue()
    assert "50%" in text
    lines = list(on_screen(text)) if terminal else text.split("\n")
    assert [line for line in lines if "a warning" in line or "an error" in line] == [
        "a warning",
        "an error",
    ]
