"""Run the priors of Rivot and Prévost's appendix as overrides, and see which years depend on them."""

from pathlib import Path

import pandas as pd

import mrlang

SPAWNERS = Path(__file__).parent.parent / "stdlib" / "samples" / "oir-spawners.csv"

HYPERPRIORS = """
prior flat_beta() { a ~ uniform(0, 100); b ~ uniform(0, 100); return beta(a, b) }
prior log_beta() {
  logit(mean) ~ uniform(-5, 10); log(size) ~ uniform(-5, 10)
  return beta(mean * size, (1 - mean) * size)
}
prior flat_counts() { a ~ uniform(0, 50); b ~ uniform(0, 50); return negative_binomial(mean = a / b, shape = a) }
"""
ALONE = {
    "default": "",
    "A1, second": "efficiency ~ beta(1, 1)",
    "A1, third": "efficiency ~ beta(0.01, 1)",
    "A1, fourth": "efficiency ~ beta(1, 0.01)",
    "A2, first": "abundance ~ uniform(0, 2000)",
    "A2, third": "abundance ~ log_uniform(); max_abundance = 10000",
    "A2, fourth": "abundance ~ negative_binomial(mean = 100, sd = 20)",
}
TOGETHER = {
    "default": "",
    "A4, first": "efficiency ~ flat_beta()",
    "A4, second": "efficiency ~ log_beta()",
    "A5, first": "abundance ~ flat_counts()",
}
HYBRIDS = {
    "efficiency shared": "abundance ~ log_uniform(1, 2000)",
    "abundance shared": "efficiency ~ beta(0.5, 0.5)",
}


def medians(model: str, overrides: dict[str, str]) -> pd.DataFrame:
    columns = {}
    for name, line in overrides.items():
        bound = "max_abundance = 2000" if model == "yearly_resight" and "abundance" not in line else ""
        study = mrlang.parse(f"{HYPERPRIORS}\nuse {model}({bound}) {{ {line} }}", data=SPAWNERS)
        summary = study.fit(seed=1, checks="none").summary()
        columns[name] = {year: summary.loc[f"abundance[{year}]", "median"] for year in (1985, 1995, 1987, 1990, 1994)}
    return pd.DataFrame(columns)


for title, model, overrides in (
    ("Each year alone", "yearly_resight", ALONE),
    ("Years together", "hierarchical_resight", TOGETHER),
    ("The two hybrids", "hierarchical_resight", HYBRIDS),
):
    table = medians(model, overrides)
    print(
        f"{title}: median spawners\n{table.assign(ratio=table.max(axis=1) / table.min(axis=1)).round(2).to_string()}\n"
    )
