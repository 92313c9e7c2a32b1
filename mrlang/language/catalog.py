"""The slots of each kind of block, as the manual lists them."""

_SCALAR_LOSS = {
    "tag_loss": "The share of marks that are lost: a number or a prior.",
    "tag_loss_sd": "The standard error of a measured `tag_loss`, to carry its uncertainty.",
}

SLOTS: dict[str, dict[str, str]] = {
    "population": {
        "abundance": "The prior on the number of animals. `log(abundance) ~ terms` describes its expected value.",
        "present": "A condition on the strata. Where it fails, there are no animals.",
        "max_abundance": "The largest abundance that is summed over, where the prior sets no bound and one is needed.",
    },
    "trap": {
        "catch": "The unmarked catch. Repeat it with `from` for each kind of fish that can be told apart.",
        "efficiency": "The chance that a passing fish is caught.",
        "effort": "The share of each stratum that was fished. It multiplies the efficiency.",
        "closed": "Labels of the strata, or a condition, in which the trap could catch nothing.",
        "known_efficiency": "Efficiencies that are known. Blanks are estimated.",
        "dispersion": "For fish that school: the smaller, the more the catches vary.",
        "below": "A trap upstream whose catch is not counted again here. Otherwise traps fish side by side.",
        "prior_only": "`true` to accept an efficiency that no recapture informs.",
    },
    "release": {
        "marked": "The number of marked fish released.",
        "recaptures": "A column, a table, or `table.count from table.day to table.day`. For several traps, "
        "`trap.recaptures`.",
        "travel": "How long marked fish take to reach the trap. Without it, they arrive in the stratum of release.",
        "max_lag": "The most strata that a fish can take to arrive.",
        "set_aside": "Labels of the trials, or a condition, to leave out.",
        "offset": "How much these fish's logit efficiency differs from that of unmarked fish.",
        "available": "The share of marked fish that pass the trap: a number, a prior, or `[x, n]` for x of n tracked.",
        **_SCALAR_LOSS,
        "meets_effort": "Whether part-stratum effort cut these fish's chance of capture too.",
        "stray_chance": "A tiny chance, added for every lag, of a recapture that travel time does not explain.",
        "independent": "`true` to treat the recaptures of each lag as independent binomials, not one multinomial.",
    },
    "resight": {
        "marked": "The number of marked animals at large.",
        "examined": "The size of the sample, taken without replacement. Blank or 0 means that there was none.",
        "recaptured": "The marked animals in that sample.",
        "removed": "Animals that were taken out before the sample.",
    },
    "survey": {
        "caught": "Animals caught. Leave it out to estimate only survival and capture.",
        "marked": "Of those caught, the ones already marked.",
        "released": "Animals released with marks.",
        "recaptured_later": "Of those released, the ones ever caught again.",
        "missed": "Animals caught before and after this occasion, but not at it.",
        "survival": "The chance of staying alive and in the area for one unit of time.",
        "capture": "The chance that a living animal is caught.",
        "intervals": "The time from each occasion to the next. The default is 1.",
        **_SCALAR_LOSS,
        "bias_correction": "`false` to drop the small-sample correction from the classical estimates.",
    },
    "genetics": {
        "proportion": "Each stock's estimated share of the sample.",
        "sd": "The standard deviation of that estimate.",
        "sample_size": "The number of fish in the sample.",
        "weight": "The relative size of the run in each stratum. Leave it out if the population has those strata.",
        "shares": "The prior on the stocks' true shares: `shares ~ dirichlet(1)`, or `log(shares) ~ terms`.",
        "sd_includes_sampling": "`true` if `sd` already covers the error of taking a small sample.",
        "smallest_share": "Estimates below this are raised to it, since a share of 0 has no Dirichlet density.",
    },
    "count": {
        "counted": "The number of animals counted over the whole season.",
        "sd": "Its standard deviation, if it is an estimate.",
        "stocks": "The stocks that it covers. The default is all.",
    },
}
