import sys
from unittest.mock import Mock

import pytest

from support import command

NO_GTK = {"require_version.side_effect": ValueError("Namespace Gtk not available")}
NO_CAIRO = {"require_foreign.side_effect": ImportError("No module named 'gi._gi_cairo'")}


@pytest.mark.parametrize(
    ("gi", "wanted"),
    [
        (Mock(**NO_GTK), {"gir1.2-gtk-3.0"}),
        (Mock(**NO_CAIRO), {"python3-gi-cairo"}),
        (Mock(**NO_GTK, **NO_CAIRO), {"gir1.2-gtk-3.0", "python3-gi-cairo"}),
        (None, {"python3-gi", "gir1.2-gtk-3.0", "python3-gi-cairo"}),
    ],
)
def test_it_names_the_packages_that_companion_lacks(monkeypatch, gi, wanted):
    monkeypatch.setitem(sys.modules, "gi", gi)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):  # so that Companion cannot replace this process
        monkeypatch.delenv(name, raising=False)
    done = command("grc")
    assert done.status != 0
    named = set(done.err.partition("sudo apt install")[2].split())
    assert named - {"adwaita-icon-theme", "librsvg2-common"} == wanted
