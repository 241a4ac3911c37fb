"""Checks of constructor arguments."""

import numbers
from collections.abc import Collection
from typing import cast

import numpy as np
from sklearn.utils import check_random_state

from skqrmiss._typing import Floats, RandomState

MAX_QUANTILES = 10_000


def check_quantiles(quantile: object) -> Floats:
    """Return the levels as a 1-D array, in the order given."""
    try:
        levels = np.array(quantile, ndmin=1)
    except ValueError:
        levels = np.zeros(0)
    if levels.dtype.kind not in "fiu" or levels.ndim != 1 or not 0 < levels.size <= MAX_QUANTILES:
        raise ValueError(
            f"quantile must be a number or a flat sequence of 1 to {MAX_QUANTILES:,} numbers, "
            f"such as 0.5 or [0.05, 0.95]; got {quantile!r:.200}."
        )
    for level in levels.tolist():
        if not 0 < level < 1:
            hint = f"write {level / 100:g} for that percentile" if 1 < level < 100 else ""
            raise ValueError(
                f"quantile must lie strictly between 0 and 1; got {level}: "
                f"{hint or 'use, say, 0.01 or 0.99 for a tail and 0.5 for the median'}."
            )
    return levels.astype(np.float64)


def check_confidence_level(
    level: object, name: str = "confidence_level", example: float = 0.9
) -> float:
    """Return a level in (0, 1)."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(
            f"{name} must lie strictly between 0 and 1, such as {example}; got {level!r}."
        )
    return float(level)


def check_covariance_type(kind: object, n_bootstrap: int, rounding: object = None) -> None:
    """Require a known sandwich, and no option that a textbook one would be at odds with."""
    check_option("covariance_type", kind, ("auto", "nid", "kernel"))
    if kind != "auto" and n_bootstrap:
        raise ValueError(
            f"covariance_type={kind!r} names a sandwich, and n_bootstrap would replace it. Set "
            'n_bootstrap=0, or covariance_type="auto".'
        )
    if kind != "auto" and rounding is not None:
        raise ValueError(
            f"covariance_type={kind!r} assumes a continuous outcome. With rounding, set "
            'covariance_type="auto".'
        )


def check_n_jobs(n_jobs: object) -> None:
    """Require what joblib takes."""
    if n_jobs is not None:
        check_number("n_jobs", n_jobs, integer=True)
    if n_jobs == 0:
        raise ValueError("n_jobs=0 means no workers. Use None, a positive number or -1.")


def check_option(name: str, value: object, options: Collection[object]) -> None:
    """Require one of `options`, which are strings, integers or booleans."""
    if not isinstance(value, str | numbers.Integral | np.bool_) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_number(
    name: str,
    value: object,
    low: float = -np.inf,
    high: float = np.inf,
    *,
    integer: bool = False,
    above: bool = False,
) -> None:
    """Require a finite number from `low` (excluded if `above`) to `high`."""
    kind = numbers.Integral if integer else numbers.Real
    number = cast(float, value) if isinstance(value, kind) else np.nan
    if abs(number) < np.inf and (number > low if above else number >= low) and number <= high:
        return
    bounds = [f"{'above' if above else 'at least'} {low:,}"] if np.isfinite(low) else []
    bounds += [f"at most {high:,}"] if np.isfinite(high) else []
    wanted = " ".join(["an integer" if integer else "a finite number", " and ".join(bounds)])
    raise ValueError(f"{name} must be {wanted.strip()}; got {value!r}.")


def draw_seed(random_state: RandomState) -> int:
    """One integer from `random_state`, from which all of a fit's random numbers follow."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    return int(check_random_state(random_state).randint(2**31 - 1))
