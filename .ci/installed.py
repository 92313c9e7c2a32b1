"""Print the versions of Python and of mrlang's libraries, so that a log says what was tested."""

import platform
import re
from importlib import metadata

names = [re.split(r"[^\w-]", need)[0] for need in metadata.requires("mrlang") if "extra" not in need]
print(f"Python {platform.python_version()} on {platform.system()}")
print(", ".join(f"{name} {metadata.version(name)}" for name in names))
