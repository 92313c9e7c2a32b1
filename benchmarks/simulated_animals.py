"""Studies of marked animals, simulated in plain loops that share nothing with mrlang's own models.

Each function gives its tables and the truth. As a script, it writes the library's samples and one example's tables.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

Study = tuple[dict[str, pd.DataFrame], dict[str, float]]


def counted(histories: list[str]) -> pd.DataFrame:
    return pd.Series(histories, name="history").value_counts().sort_index().reset_index()


def spelled(caught: np.ndarray) -> list[str]:
    return ["".join(map(str, row)) for row in caught.astype(int).tolist()]


def multistate(seed: int, released: int = 600, occasions: int = 5) -> Study:
    rng = np.random.default_rng(seed)
    survival, capture, leave = (0.8, 0.65), (0.6, 0.45), (0.3, 0.15)
    histories = []
    for _ in range(released):
        first, state = rng.integers(occasions - 1), rng.integers(2)
        history = "0" * first + "AB"[state]
        while len(history) < occasions and rng.random() < survival[state]:
            state = 1 - state if rng.random() < leave[state] else state
            history += "AB"[state] if rng.random() < capture[state] else "0"
        histories.append(history.ljust(occasions, "0"))
    truth = {"survival[A]": 0.8, "survival[B]": 0.65, "capture[B]": 0.45, "move[A,B]": 0.3, "move[B,A]": 0.15}
    return {"data": counted(histories)}, truth


def with_lengths(seed: int, released: int = 500, occasions: int = 6) -> Study:
    """Survival rises with length."""
    rng = np.random.default_rng(seed)
    length, first = rng.normal(120, 15, released).round(3), rng.integers(occasions - 1, size=released)
    survival = expit(logit(0.7) + 0.03 * (length - length.mean()))
    caught, alive = np.zeros((released, occasions), bool), np.zeros(released, bool)
    for occasion in range(occasions):
        alive &= rng.random(released) < survival
        caught[:, occasion] = (alive & (rng.random(released) < 0.5)) | (first == occasion)
        alive |= first == occasion
    table = pd.DataFrame({"history": spelled(caught), "length": length})
    return {"data": table}, {"survival": 0.7, "capture": 0.5, "animals.survival.length": 0.03}


def closed(seed: int, total: int = 250, spread: float = 0.0, shyness: float = 0.0) -> Study:
    rng = np.random.default_rng(seed)
    own, caught = rng.normal(0, spread, total), np.zeros((total, 6), bool)
    for occasion, chance in enumerate([0.25, 0.3, 0.2, 0.35, 0.3, 0.25]):
        caught[:, occasion] = rng.random(total) < expit(logit(chance) + own - shyness * caught.any(1))
    return {"data": counted(spelled(caught[caught.any(1)]))}, {"total": total}


def removal(seed: int, sites: int = 8, passes: int = 3) -> Study:
    rng = np.random.default_rng(seed)
    fish, chance = rng.poisson(rng.lognormal(4.4, 0.5, sites)), expit(rng.normal(0.2, 0.3, sites))
    left, rows = fish.copy(), []
    for number in range(1, passes + 1):
        catch = rng.binomial(left, chance)
        left -= catch
        rows += [(site + 1, number, x) for site, x in enumerate(catch.tolist())]
    table = pd.DataFrame(sorted(rows), columns=["site", "pass", "catch"])
    return {"data": table}, {"total": fish.sum(), "abundance[1]": fish[0]}


def carcasses(seed: int, escapement: int = 2000, survival: float = 0.6, capture: float = 0.4) -> Study:
    """Fish die over seven weeks, a tenth by the first survey. Three in ten of those that are found are chopped."""
    rng = np.random.default_rng(seed)
    week = rng.choice(7, escapement, p=[0.1, 0.15, 0.25, 0.25, 0.13, 0.08, 0.04])
    arrival = np.where(week > 0, week - rng.random(escapement), 0)
    gone = arrival + rng.exponential(-1 / np.log(survival), escapement)
    marks, is_chopped = np.zeros((escapement, 7), int), np.zeros(escapement, bool)
    for survey in range(7):
        found = (arrival <= survey) & (gone > survey) & ~is_chopped & (rng.random(escapement) < capture)
        is_chopped |= found & (rng.random(escapement) < 0.3)
        marks[found, survey] = 1 + is_chopped[found]
    truth = {"escapement": escapement, "total": (gone > week).sum()}
    return {"data": counted(spelled(marks[marks.any(1)]))}, truth


def robust_design(seed: int, periods: int = 4, each: int = 4, leave: float = 0.0) -> Study:
    rng = np.random.default_rng(seed)
    born = np.repeat(np.arange(periods), [150, *[45] * (periods - 1)])
    alive, caught, truth = np.zeros(len(born), bool), [], {"survival[1]": 0.7}
    for period in range(periods):
        alive = (alive & (rng.random(len(born)) < 0.7)) | (born == period)
        present = alive & ((born == period) | (rng.random(len(born)) >= leave))
        caught += [present & (rng.random(len(born)) < 0.35) for _ in range(each)]
        truth[f"abundance[{period + 1}]"] = present.sum()
    seen, numbers = np.array(caught).T, np.arange(periods * each)
    occasions = pd.DataFrame({"occasion": numbers + 1, "primary": numbers // each + 1})
    return {"data": counted(spelled(seen[seen.any(1)])), "occasions": occasions}, truth


def river(seed: int, released: int = 300) -> Study:
    """The dam has two antennas, and a few fish stray up a creek that is no part of the study."""
    rng = np.random.default_rng(seed)
    nodes = [(["WEIR"], 0.9, 0.6), (["DAM1", "DAM2"], 0.8, 0.5), (["BRIDGE"], 0.75, 0.6), (["MOUTH"], 0.85, 0.6)]
    rows = []
    for number in range(released):
        tag, time = (
            f"3DD.{0x3BC0000000 + number:010X}",
            pd.Timestamp("2024-04-15 09:00") + pd.Timedelta(days=number % 20),
        )
        rows.append((tag, "TRAP", time))
        if rng.random() < 0.02:
            rows.append((tag, "CREEK", time + pd.Timedelta(hours=5)))
        for sites, survival, detection in nodes:
            if rng.random() > survival:
                break
            time += pd.Timedelta(minutes=int(rng.integers(600, 6000)))
            if rng.random() < detection:
                rows.append((tag, rng.choice(sites), time))
    sites = [("TRAP", "TRAP", 1), ("WEIR", "WEIR", 2), ("DAM1", "DAM", 3), ("DAM2", "DAM", 3)]
    sites += [("BRIDGE", "BRIDGE", 4), ("MOUTH", "MOUTH", 5)]
    tables = {
        "data": pd.DataFrame(rows, columns=["tag", "site", "time"]),
        "sites": pd.DataFrame(sites, columns=["site", "node", "order"]),
    }
    return tables, {"survival[WEIR]": 0.9, "survival[DAM]": 0.8, "detection[DAM]": 0.5, "survival_to[BRIDGE]": 0.54}


def tributaries(seed: int, released: int = 400) -> Study:
    """Adults that are tagged at a dam, and go up three creeks that each have a pair of arrays."""
    rng = np.random.default_rng(seed)
    ways = {
        "DAM": {"BEAR1": 0.3, "FORKS": 0.6},
        "BEAR1": {"BEAR2": 0.95},
        "FORKS": {"ELK1": 0.55, "MILL1": 0.3},
        "ELK1": {"ELK2": 0.95},
        "MILL1": {"MILL2": 0.95},
    }
    rows = []
    for number in range(released):
        tag, site, day = f"A{number + 1:03}", "DAM", pd.Timestamp("2024-06-10") + pd.Timedelta(days=number % 30)
        rows.append((tag, site, day.date()))
        while onward := ways.get(site):
            site = str(rng.choice([*onward, ""], p=[*onward.values(), 1 - sum(onward.values())]))
            day += pd.Timedelta(days=int(rng.integers(1, 6)))
            rows += [(tag, site, day.date())] * (site != "" and rng.random() < 0.75)
    tables = {
        "data": pd.DataFrame(rows, columns=["tag", "site", "time"]),
        "sites": pd.DataFrame([(start, end) for start in ways for end in ways[start]], columns=["parent", "child"]),
    }
    return tables, {"survival_to[BEAR1]": 0.3, "survival_to[ELK1]": 0.33, "survival_to[MILL1]": 0.18}


def three_sources(seed: int, total: int = 40_000, radio_tags: int = 250) -> Study:
    """A run of three stocks, with a genetic sample each week, a tagging experiment, and radio tags."""
    rng = np.random.default_rng(seed)
    weights = np.array([10, 25, 35, 20, 10])
    shares = np.array([[0.6, 0.25, 0.15], [0.5, 0.3, 0.2], [0.4, 0.35, 0.25], [0.3, 0.35, 0.35], [0.2, 0.35, 0.45]])
    season, rows = weights @ shares / weights.sum(), []
    for week, (weight, true) in enumerate(zip(weights, shares), 26):
        found = rng.dirichlet(60 * true)
        rows += [(week, stock, x, np.sqrt(x * (1 - x) / 61), weight) for stock, x in zip("ABC", found)]
    histories = []
    for stock in rng.choice(list("ABC"), radio_tags, p=season):
        passed = np.cumprod(rng.random(3) < [0.92, 0.9, 0.95]) & (rng.random(3) < [0.9, 0.8, 0.8])
        histories.append("M" + "".join(code if seen else "0" for code, seen in zip(("M", stock, stock), passed)))
    tagging = {"released": 900, "recaptured": rng.binomial(900, 0.08), "unmarked": rng.binomial(total, 0.08)}
    tables = {
        "stocks": pd.DataFrame(rows, columns=["week", "stock", "proportion", "sd", "weight"]).round(4),
        "tagging": pd.DataFrame([tagging]),
        "radio": counted(histories),
    }
    spawners = {f"spawners[{stock}]": total * share * 0.92 * 0.9 for stock, share in zip("ABC", season)}
    return tables, {"total": total, **spawners}


def write_samples(folder: Path) -> None:
    studies = {
        ("states",): multistate(1),
        ("lengths",): with_lengths(1),
        ("closed",): closed(1),
        ("passes",): removal(1),
        ("carcasses",): carcasses(1),
        ("periods", "occasions"): robust_design(1),
        ("detections", "sites"): river(1),
        ("adults", "tributaries"): tributaries(1),
    }
    for names, (tables, _) in studies.items():
        for name, table in zip(names, tables.values()):
            table.to_csv(folder / f"simulated-{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    root = Path(__file__).parent.parent
    write_samples(root / "stdlib" / "samples")
    for source, table in three_sources(1)[0].items():
        table.to_csv(root / "examples" / "data" / f"three-sources-{source}.csv", index=False, lineterminator="\n")
