"""No answer depends on how the data are written down, under any pair of an estimator's options.

All changes that a case should not notice are made at once. If it does notice, they are made one
by one, to name the culprit.
"""

import itertools
import zlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard
from scipy.special import expit

from skqrmiss._reporting import collecting
from skqrmiss.datasets import censored_outcome
from tests.estimators import options as catalogue
from tests.estimators.options import CHANGES, ESTIMATORS, OPTIONS, PAIRS, Entry

N, MOST_OPTIONS = 240, 4
# Where the check loss has several minima, the coding can choose among them. So no count times one
# of these is whole, and no set of sites is as large as an arm.
QUANTILES = [0.3137, 0.6271]


@dataclass(frozen=True)
class Study:
    X: pd.DataFrame
    y: np.ndarray
    by_row: dict
    probe: pd.DataFrame
    quantile: list
    unit: float = 1.0
    unit_of_a: float = 1.0

    @property
    def outcome(self):
        if "is_cut" not in self.by_row:
            return self.y
        side = "above" if self.unit > 0 else "below"
        return censored_outcome(self.y, **{side: self.by_row["is_cut"]})

    def take(self, rows):
        by_row = {name: values[rows] for name, values in self.by_row.items()}
        return replace(self, X=self.X.iloc[rows], y=self.y[rows], by_row=by_row)

    def with_columns(self, change):
        return replace(self, X=change(self.X), probe=change(self.probe))


def study(features, seed):
    rng = np.random.default_rng(seed)
    site, arm = rng.choice(list("pqr"), N, p=[0.12, 0.18, 0.7]), rng.choice(["drug", "placebo"], N)
    X = pd.DataFrame({"a": rng.normal(size=N), "site": site, "arm": arm, "z": rng.normal(size=N)})
    centre = (1 + X.a + 2 * X.z + (site == "q") + (arm == "drug")).to_numpy()
    y = centre[:, None] + (rng.gamma(6, 0.4, (N, 3)) - 2.4).cumsum(axis=1)
    left = np.cumsum(rng.random((N, 3)) > expit(2 + 0.5 * X.a.to_numpy())[:, None] ** [0, 1, 1], 1)
    y[left > 0] = np.nan
    if "lost" in features:
        y[site == "p", 2] = np.nan
    if "skipped" in features:
        y[rng.random(N) < 0.1, 1] = np.nan
    probe = X.groupby(["site", "arm"]).head(1)
    if "gaps" in features:
        X = X.mask(rng.random(X.shape) < [0.05, 0.05, 0, 0])
    by_row = {"sample_weight": rng.choice([1.0, 2.0], N, p=[0.9, 0.1])}
    if features & {"sampling", "strata", "replicates"}:
        by_row["sample_weight"] = rng.uniform(1, 3, N)
    if "clusters" in features:
        by_row["clusters"] = np.arange(N) // 4
    if "strata" in features:
        by_row["strata"] = np.arange(N) // 80
    if "replicates" in features:  # Fay's, from 30 strata of two clusters
        signs = hadamard(32)[1:][np.arange(N) // 8] * (-1) ** (np.arange(N) // 4)[:, None]
        by_row["replicate_weights"] = by_row["sample_weight"][:, None] * (1 + signs / 2)
    if "excluded" in features:
        y -= 2 * X.z.to_numpy()[:, None]
        y[X.z + rng.normal(size=N) < -1] = np.nan
    if "censored" in features:
        by_row["is_cut"] = y[:, 2] > (limit := rng.normal(6, 3, N))
        y[:, 2] = np.minimum(y[:, 2], limit)
    if "rounded" in features:
        y = y.round()
    if "reasons" in features:
        by_row["reasons"] = rng.choice(["died", "left"], N, p=[0.1, 0.9])
    return Study(X, y if features & {"visits", "skipped"} else y[:, 2], by_row, probe, QUANTILES)


def relabelled(X):
    orders = {"site": list("qrp"), "arm": ["placebo", "drug"]}
    return X.assign(**{name: pd.Categorical(X[name], order) for name, order in orders.items()})


def with_zeros(data):
    """Rows of weight 0 that hold an outlier, a gap and a category of their own."""
    more = data.take(np.r_[np.arange(len(data.y)), :3])
    more.by_row["sample_weight"][-3:], more.y[-3:] = 0.0, 1e6
    X = more.X.reset_index(drop=True)
    X.loc[len(X) - 1, "a"] = np.nan
    X["site"] = X.site.mask(X.index == len(X) - 2, "unheard of")
    return replace(more, X=X)


def repeated(data):
    counts = data.by_row["sample_weight"]
    copies = data.take(np.repeat(np.arange(len(counts)), np.maximum(counts, 1).astype(int)))
    weights = np.minimum(copies.by_row["sample_weight"], 1)
    return replace(copies, by_row=copies.by_row | {"sample_weight": weights})


def rescaled(data):
    """By powers of 2, since the sampler of gaps turns rounding into other draws."""
    data = data.with_columns(lambda X: X.assign(a=X.a / 64))
    return replace(data, y=data.y * 256, unit=data.unit * 256, unit_of_a=1 / 64)


CHANGE = {
    catalogue.ZEROS: with_zeros,
    catalogue.COUNTS: repeated,
    catalogue.ROWS: lambda data: data.take(np.random.default_rng(0).permutation(len(data.y))),
    catalogue.COLUMNS: lambda data: data.with_columns(lambda X: X[["z", "arm", "a", "site"]]),
    catalogue.UNITS: rescaled,
    catalogue.LABELS: lambda data: data.with_columns(
        lambda X: relabelled(X.assign(site=X.site.where(X.site != "unheard of")))
    ),
    catalogue.LEVELS: lambda data: replace(data, quantile=data.quantile[::-1]),
    catalogue.SIGN: lambda data: replace(
        data, y=-data.y, unit=-data.unit, quantile=[1 - level for level in data.quantile]
    ),
}


def fitted(entries, data):
    arguments = {name: value for e in entries for name, value in e.arguments(data.unit).items()}
    model = entries[0].make(quantile=data.quantile, random_state=0, **arguments)
    model.fit(data.X, data.outcome, **{k: v for k, v in data.by_row.items() if k != "is_cut"})
    # A fitted model answers from what it stored, whatever its parameters become.
    vars(model).update(dict.fromkeys(model.get_params(deep=False).keys() - {"verbose"}, "junk"))
    return model


def answers(model, data):
    """Numbers that no change should move: in the first units, by increasing original level."""
    order = np.argsort(np.sign(data.unit) * np.asarray(model.quantiles_))
    scored = data.by_row["sample_weight"] * data.X.notna().all(axis=1).to_numpy()
    found = {
        "predict": model.predict(data.probe)[..., order] / data.unit,
        "interval": np.sort(model.predict_interval(data.probe) / data.unit),
        "score": model.score(data.X, data.outcome, scored),
    }
    # A conformal fit adds levels of its own, and its coefficients are its estimator's.
    if not hasattr(model, "coef_") or model._estimates_.refusal:
        return found

    def numbers(table, unit, shape=(-1,)):
        ends = np.sort(table[["ci_lower", "ci_upper"]].to_numpy() / unit)
        columns = [table.estimate / unit, table.std_error / abs(unit), *ends.T]
        return np.reshape(columns, (4, *shape))

    slope, by_level = model.summary(terms="a"), (len(order), -1)
    found["slope"] = numbers(slope, data.unit / data.unit_of_a, by_level)[:, order]
    found["slope's p"] = slope.p_value.to_numpy().reshape(by_level)[order]
    table = model.predict_summary(data.probe)
    found["fitted"] = numbers(table, data.unit, (-1, len(order)))[..., order]
    where = (model.quantiles_[order[0]], *[2] * (data.y.ndim - 1))
    signs = {"site[r]": 1, "site[q]": -1}
    difference = model.contrast({(*where, t): s for t, s in signs.items() if t in model.terms_})
    found["contrast"], found["contrast's p"] = numbers(difference, data.unit), difference.p_value
    # Without an intercept, the first category column holds the level.
    for terms in [None, "site"][: 1 + np.any(model.intercept_)]:
        for across in None, "quantile":
            with collecting() as said:
                test = model.wald_test(terms, across)
            if "parallel_slopes" not in {finding.code for finding in said}:
                found[f"test of {terms} across {across}"] = test.df, test.pvalue
    return found


def changed(entries, data, changes):
    for change, make in CHANGE.items():
        data = make(data) if change in changes else data
    return answers(fitted(entries, data), data)


def moved(before, after):
    """How far each answer that is not the same has moved."""
    found = {}
    for name in before.keys() & after.keys():
        old, new = np.asarray(before[name]), np.asarray(after[name])
        if not np.allclose(old, new, rtol=0, atol=1e-4, equal_nan=True):
            found[name] = float(f"{np.abs(old - new).max():.2g}")
    return found


def listed(estimator, names):
    entries = [ESTIMATORS[estimator], *(OPTIONS[name] for name in names)]
    return entries + [entry for pair, entry in PAIRS.items() if set(pair) <= {estimator, *names}]


def entries_of(estimator, names):
    entries, seed = listed(estimator, names), zlib.crc32(repr((estimator, names)).encode())
    return entries, study({entry.data for entry in entries}, seed)


def is_refused(entries, names):
    return any(name in entry.refuses.split() for entry in entries for name in names)


def harmless(entries):
    """The changes that should move nothing, and those that move only the random numbers."""
    same = set(CHANGES) - {change for entry in entries for change in entry.changes}
    redrawn = {change for entry in entries for change in entry.redraws}
    return same - redrawn, same & redrawn


def groups(estimator):
    """Sets of options that between them hold every pair.

    Pairs share a fit if it can be put to all the changes that each can.
    """
    own = [name for name, option in OPTIONS.items() if estimator in option.takes.split()]
    yield ()
    allowed = {}
    for pair in itertools.combinations(own, 2):
        entries = listed(estimator, pair)
        if OPTIONS[pair[0]].arguments(1.0).keys() & OPTIONS[pair[1]].arguments(1.0).keys():
            continue  # they are two values of one parameter
        if is_refused(entries, pair) or any(entry.pairs_only for entry in entries):
            yield pair
        else:
            allowed[frozenset(pair)] = harmless(entries)[0]
    waiting = dict(allowed)
    while waiting:
        first = next(iter(waiting))
        group, changes = set(first), waiting.pop(first)
        while len(group) < MOST_OPTIONS:
            gains = {}
            for name in own:
                pairs = [frozenset((member, name)) for member in group]
                if all(allowed.get(pair, set()) >= changes for pair in pairs):
                    gains[name] = [pair for pair in pairs if waiting.get(pair) == changes]
            if not any(gains.values()):
                break
            group.add(best := max(gains, key=lambda name: len(gains[name])))
            waiting = {pair: waiting[pair] for pair in waiting if pair not in gains[best]}
        yield tuple(name for name in own if name in group)


def cases():
    for estimator in ESTIMATORS:
        for names in groups(estimator):
            yield pytest.param(estimator, names, id="+".join([estimator, *names]))


@pytest.fixture(autouse=True)
def quietly():
    with collecting():  # the samples are small, and some options are far from the truth
        yield


@pytest.mark.parametrize(("estimator", "names"), list(cases()))
def test_no_answer_depends_on_how_the_data_are_written(estimator, names, monkeypatch):
    monkeypatch.setattr("skqrmiss._pattern_mixture.posterior._WARM_UP", 5)
    monkeypatch.setattr("skqrmiss._pattern_mixture.posterior._MAX_LEAPFROG_STEPS", 2)
    entries, data = entries_of(estimator, names)
    if is_refused(entries, names):
        with pytest.raises(ValueError, match=r"[Ss]et |Use |Choose |Leave |Predict |Pass "):
            fitted(entries, data)
        return
    before, exact = changed(entries, data, ()), harmless(entries)[0]
    if moved(before, changed(entries, data, exact)):
        each = {change: moved(before, changed(entries, data, {change})) for change in exact}
        pytest.fail(f"moved by { {change: gaps for change, gaps in each.items() if gaps} }")


@pytest.mark.parametrize(
    ("estimator", "names"),
    [
        *(
            ("imputed", (name,))
            for name, option in OPTIONS.items()
            if "imputed" in option.takes.split() and name != "bootstrap"
        ),
        *((estimator, ("bootstrap",)) for estimator in ("naive", "ipw")),
        ("mixture", ("bayes",)),
    ],
)
def test_other_random_numbers_move_an_answer_by_a_fraction_of_its_error(estimator, names):
    entries, data = entries_of(estimator, names)
    if "bayes" in names:
        entries.append(Entry({"n_draws": 100}))
    elif estimator != "imputed":
        entries.append(Entry({"n_bootstrap": 300}))
    else:
        entries.append(Entry({"n_imputations": 30}))
    before, after = (changed(entries, data, c) for c in ((), harmless(entries)[1]))
    (old, old_error, *_), (new, new_error, *_) = before["fitted"], after["fitted"]
    assert np.nanmean(np.abs(old - new) / old_error) < 0.3
    assert np.nanmean(new_error / old_error) == pytest.approx(1, abs=0.2)
