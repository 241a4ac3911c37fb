"""A simulated two-arm trial that can depart from the pattern-mixture model in several ways."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit


@dataclass(frozen=True)
class Trial:
    """Each visit is 0.5 lower in the second arm, plus a function of the visit before."""

    n: int = 300
    visits: int = 3
    sd_ratio: float = 1.0
    errors: str = "normal"
    lags: tuple[float, float] = (0.7, 0.7)
    curve: float = 0.0
    selection: float = 0.0  # the log odds of leaving, for each unit of the last outcome
    shift: float = 0.0  # after dropout, in the second arm
    noise_columns: int = 0
    gaps: float = 0.0  # the share of subjects who skip the second visit

    def draw(self, seed=0):
        """X, the outcomes as seen, and the outcomes with nothing masked."""
        rng, n = np.random.default_rng(seed), self.n
        arm, shape = rng.integers(0, 2, n), (n, self.visits)
        full = {
            "normal": lambda: rng.normal(size=shape),
            "gamma": lambda: (rng.gamma(4, size=shape) - 4) / 2,
            "t3": lambda: rng.standard_t(3, shape),
        }[self.errors]()
        full = full * self.sd_ratio ** arm[:, None] - 0.5 * arm[:, None]
        unseen = np.zeros(shape, dtype=bool)
        for j in range(1, self.visits):
            last = full[:, j - 1]
            unseen[:, j] = unseen[:, j - 1] | (rng.random(n) < expit(-1.7 + self.selection * last))
            full[:, j] += np.take(self.lags, arm) * last + self.curve * np.minimum(last**2, 9)
            full[:, j] += self.shift * arm * unseen[:, j]
        # Those who do badly at the first visit are the likelier to skip the second.
        skips = rng.random(n) < 2 * self.gaps * expit(full[:, 0] + 0.25)
        unseen[:, 1] |= skips & ~unseen[:, -1]
        noise = {f"z{k}": rng.normal(size=n) for k in range(self.noise_columns)}
        return pd.DataFrame({"arm": arm} | noise), np.where(unseen, np.nan, full), full


@dataclass(frozen=True)
class LongTrial:
    """Normal visits: a subject's own level, and autocorrelated errors. Without drift the SD is 1.

    The second arm's effect grows to `effect`. Those whose last outcome is high leave more often.
    """

    n: int = 80
    visits: int = 12
    dropout: float = 0.35  # about this share leaves
    lags: tuple[float, float] = (0.6, 0.6)  # the errors' autocorrelation in each arm
    drift: float = 0.0  # the SD of a subject's own trend, from the first visit to the last
    effect: float = 0.0
    gaps: float = 0.0  # the share of visits between the first and the last that are skipped

    def draw(self, seed=0):
        """X, the outcomes as seen, and the outcomes with nothing masked."""
        rng, n = np.random.default_rng(seed), self.n
        arm, baseline = np.arange(n) % 2, rng.normal(size=n)
        errors, lag = rng.normal(size=(n, self.visits)), np.take(self.lags, arm)
        for j in range(1, self.visits):
            errors[:, j] = lag * errors[:, j - 1] + np.sqrt(1 - lag**2) * errors[:, j]
        own = np.sqrt(0.4) * rng.normal(size=(n, 1)) + np.sqrt(0.6) * errors
        full = own + 0.5 * baseline[:, None]
        full += np.outer(arm, np.linspace(0, self.effect, self.visits))
        full += self.drift * np.outer(rng.normal(size=n), np.linspace(0, 1, self.visits))
        hazard = 1 - (1 - self.dropout) ** (1 / (self.visits - 1))
        leaves = rng.random(own[:, 1:].shape) < 2 * hazard * expit(1.5 * full[:, :-1])
        unseen = np.column_stack([np.zeros(n, bool), np.logical_or.accumulate(leaves, axis=1)])
        unseen[:, 1:-1] |= (rng.random(own[:, 2:].shape) < self.gaps) & ~unseen[:, 2:]
        X = pd.DataFrame({"arm": arm, "baseline": baseline})
        return X, np.where(unseen, np.nan, full), full
