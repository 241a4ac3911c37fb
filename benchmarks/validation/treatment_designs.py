"""Simulated comparisons of arms. Each design draws every subject's outcome in every arm."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from benchmarks.validation import populations

LEVELS = [0.25, 0.5, 0.9]


@dataclass(frozen=True)
class Design:
    """By default a randomised trial, in which three normal columns explain half the variance.

    Attributes
    ----------
    useless : further columns that explain nothing.
    missing : "baseline" or "interim", for about a quarter missing because of that.
    confounding : "linear" or "curved" log odds of the arm. Only the first fits the arm's model.
    curved : whether the outcome is curved in the columns, against the outcome model.
    clusters : how many are randomised, with one column measured on them.
    population : a real one, which gives the columns and the control arm's outcome.
    """

    n: int = 400
    arms: int = 2
    useless: int = 0
    skewed: bool = False
    missing: str = ""
    confounding: str = ""
    curved: bool = False
    clusters: int = 0
    step: float | None = None
    gaps: bool = False
    survey: bool = False
    population: str = ""

    def outcomes(self, n, rng, clusters=None):
        """The columns, and the interim and final outcomes (n, arms)."""
        arms = np.arange(self.arms)
        if self.population:
            X, y = populations.load(self.population)
            rows = rng.integers(len(y), size=n)
            final = y[rows, None] + 0.2 * arms * (y[rows, None] - y.min() + y.std()) / 2
            return (X[rows] - X.mean(axis=0)) / X.std(axis=0), final, final
        X, (first, second) = rng.normal(size=(n, 3 + self.useless)), rng.normal(size=(2, n))
        if clusters is not None:
            shared = rng.normal(size=(2, clusters.max() + 1))[:, clusters]
            X[:, 2], first = shared[0], np.sqrt(0.7) * first + np.sqrt(0.3) * shared[1]
        centre = X[:, :3] @ [0.8, 0.5, np.sqrt(0.11)]
        if self.curved:
            centre = 0.6 * centre + np.abs(X[:, 0]) + 0.5 * X[:, 0] * X[:, 1] + np.tanh(3 * X[:, 0])
        interim = (centre + first)[:, None] + 0.5 * arms
        final = (centre + (first + second) / np.sqrt(2))[:, None] * (1 + 0.15 * arms) + 0.5 * arms
        final = np.exp(final / 2) if self.skewed else final
        return X, interim, final if self.step is None else self.step * np.round(final / self.step)

    def draw(self, rng):
        """X, y, and the other arguments of ``fit``."""
        n, by_row = self.n * (4 if self.survey else 1), {}
        clusters = np.arange(n) % self.clusters if self.clusters else None
        X, interim, final = self.outcomes(n, rng, clusters)
        score = {"linear": 0.7 * X[:, 0] - 0.4 * X[:, -1], "": 0 * X[:, 0]}.get(self.confounding)
        if score is None:
            score = 1.2 * np.tanh(2 * X[:, 0]) + 1.2 * (np.abs(X[:, 1]) > 0.7) - 0.6
        chances = softmax(np.outer(score, np.linspace(0, 1, self.arms)), axis=1)
        arm = (rng.random((n, 1)) > chances.cumsum(axis=1)).sum(axis=1)
        if clusters is not None:
            arm, by_row["clusters"] = clusters % self.arms, clusters
        y, interim = final[np.arange(n), arm], interim[np.arange(n), arm]
        frame = pd.DataFrame(X).add_prefix("x").assign(arm=arm)
        if self.missing:
            by_interim = np.where(arm > 0, 0.2, 0.7) * interim
            cause = by_interim if self.missing == "interim" else 0.7 * X[:, 0]
            y[rng.random(n) > expit(1.2 + 0.3 * (arm > 0) - cause)] = np.nan
        if self.missing == "interim":
            frame["interim"] = interim
        if self.gaps:
            frame.loc[rng.random(n) < expit(X[:, 0] - 1.7), "x0"] = np.nan
        if self.survey:  # those with high outcomes are oversampled
            chance = 0.1 + 0.3 * expit(final[:, 0])
            kept = rng.random(n) < chance
            return frame[kept], y[kept], {"sample_weight": 1 / chance[kept]}
        return frame, y, by_row

    @functools.cached_property
    def effects(self):
        """(levels,) the last arm's quantile less the first's, from two million subjects."""
        rng = np.random.default_rng(2**31)
        final = self.outcomes(2_000_000, rng)[2]
        final += (self.step or 0) * rng.uniform(-0.5, 0.5, (len(final), 1))
        return np.diff(np.quantile(final[:, [0, -1]], LEVELS, axis=0))[:, 0]


TUNING = {
    "normal": Design(),
    "skewed, missing": Design(skewed=True, missing="baseline"),
    "missing by an interim visit": Design(missing="interim"),
    "100 subjects": Design(100, missing="baseline"),
    "100 subjects, 8 useless columns": Design(100, useless=8),
    "30 clusters randomised": Design(600, clusters=30),
    "confounded, both models right": Design(1000, confounding="linear"),
    "confounded, arm's model right": Design(1000, confounding="linear", curved=True),
    "confounded, outcome model right": Design(1000, confounding="curved"),
}
# These were not fitted until the method was fixed.
HELD_OUT = {
    "three arms, interim visit": Design(450, arms=3, skewed=True, missing="interim"),
    "60 subjects": Design(60),
    "rounded score": Design(300, step=1.0, missing="baseline"),
    "gaps at baseline": Design(gaps=True, missing=""),
    "survey weights": Design(survey=True, missing="baseline"),
    "16 clusters randomised, missing": Design(480, clusters=16, missing="baseline"),
    "three arms confounded, missing": Design(1200, 3, confounding="linear", missing="interim"),
    "confounded, neither model right": Design(1000, confounding="curved", curved=True),
    "real: maths": Design(population="maths", missing="baseline"),
    "real: deliveries": Design(population="deliveries", missing="baseline"),
    "real: food shares, confounded": Design(1000, population="food shares", confounding="linear"),
}
DESIGNS = TUNING | HELD_OUT
