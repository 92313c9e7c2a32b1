"""The benchmarks' rivers, for tests."""

import sys
from importlib import import_module

from support import ROOT

sys.path.append(str(ROOT / "benchmarks"))
RIVERS = import_module("rivers_weekly").RIVERS | import_module("rivers_awkward").RIVERS
