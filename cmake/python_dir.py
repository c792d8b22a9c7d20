"""Prints the folder, relative to the prefix given, in which this Python looks for packages."""

import sys
import sysconfig
from pathlib import Path

prefix = Path(sys.argv[1]).absolute()
searched = [Path(folder) for folder in sys.path if folder.endswith("-packages")]
if sys.prefix == "/usr" and Path("/etc/debian_version").exists():  # on the path only once it exists
    searched.append(Path("/usr/local/lib/python{}.{}/dist-packages".format(*sys.version_info)))
standard = Path(sysconfig.get_path("purelib", "posix_prefix", {"base": str(prefix)}))
chosen = next((folder for folder in searched if folder.parents[2] == prefix), standard)
print(chosen.relative_to(prefix))
