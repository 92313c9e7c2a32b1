"""When each animal was caught, for the histories of a table and for those of a model alike."""

from __future__ import annotations

import numpy as np


class Seen:
    seen: np.ndarray  # By animal and occasion. A capture is above 0.

    @property
    def caught(self) -> np.ndarray:
        return self.seen > 0

    @property
    def first(self) -> np.ndarray:
        return self.caught.argmax(1)

    @property
    def last(self) -> np.ndarray:
        return self.seen.shape[1] - 1 - self.caught[:, ::-1].argmax(1)
