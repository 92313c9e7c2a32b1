"""Fit Bonner and Schwarz's ten candidates to one table, and print their Table 1 for it.

usage: python table.py [STRATA.csv]

With no table, it fits the simulated one that the studies name.
"""

import sys
from pathlib import Path

import mrlang

studies = sorted(Path(__file__).parent.glob("*.mr"))
table = sys.argv[1] if sys.argv[1:] else None
results = {path.stem: mrlang.load(path, data=table).fit(seed=1) for path in studies}
scores = {row["fit"]: row for row in mrlang.compare(results)["fits"]}

print("| Abundance, efficiency, travel | Thousands of fish | 95% interval | Width | Width, % | DIC | Reliable |")
print("|---|---|---|---|---|---|---|")
for name, result in results.items():
    row = result.summary().loc["total_with_marked", ["estimate", "lower", "upper"]].astype(float) / 1000
    width = row.upper - row.lower
    figures = (
        f"{row.estimate:.0f} | {row.lower:.0f} to {row.upper:.0f} | {width:.0f} | {100 * width / row.estimate:.0f}"
    )
    print(
        f"| {name.replace('_', ', ')} | {figures} | {scores[name]['dic']:.0f} | {'yes' if result.reliable else 'no'} |"
    )
