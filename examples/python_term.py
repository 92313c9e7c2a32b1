"""Write a prior term in Python, and use it in a study."""

from pathlib import Path

import pyro
import pyro.distributions as dist
import torch

import mrlang


@mrlang.term
def moon(week, period=4.22):
    """A wave of unknown size and phase. A lunar month is 4.22 weeks."""
    a, b = pyro.sample("amplitudes", dist.Normal(torch.zeros(2), 0.5).to_event(1))
    return a * torch.sin(2 * torch.pi * week / period) + b * torch.cos(2 * torch.pi * week / period)


study = mrlang.parse(
    "use pspline() { logit(efficiency) ~ intercept() + moon(week) + iid(week) }",
    data=Path(__file__).parent.parent / "stdlib" / "samples" / "simulated-weeks.csv",
)
print(study.fit(seed=1))
