"""The benchmarks' series of daily runs, for tests."""

import sys
from importlib import import_module

from support import ROOT

sys.path.append(str(ROOT / "benchmarks"))
SERIES = import_module("simulated_runs").RIVERS
