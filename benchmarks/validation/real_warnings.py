"""How often the default call, ``fit(X, y).summary()``, warns on real studies, and of what."""

import pandas as pd

import skqrmiss as sk
from benchmarks.harness import in_new_process, parser, show, with_warnings
from benchmarks.validation.real_studies import studies

ONE_OUTCOME = sk.NaiveQR, sk.IPWQuantileRegressor, sk.SmoothedELQuantileRegressor
VISITS = sk.NaiveQR, sk.PatternMixtureQuantileRegressor


def models(study, quantile):
    """Every estimator that takes the study's data as they are."""
    if study.X.notna().all(axis=None):
        yield from (make(quantile) for make in (ONE_OUTCOME if study.y.ndim == 1 else VISITS))
    yield sk.ImputedQuantileRegressor(quantile, arm=study.arm, random_state=0)


def analyses(quantile, part):
    """One row for each study and estimator, with the warnings or the error that it gave."""
    rows = []
    for study in list(studies())[part]:
        for model in models(study, quantile):
            row = {"study": study.name, "estimator": type(model).__name__, "said": []}
            try:
                said = with_warnings(
                    lambda m=model, s=study: m.fit(s.X, s.y, clusters=s.clusters).summary()
                )[1]
                row["said"] = [(getattr(w, "code", type(w).__name__), str(w)) for w in said]
            except ValueError as error:
                row["error"] = str(error)
            rows.append(row)
    return pd.DataFrame(rows, columns=["study", "estimator", "said", "error"])


def rates(runs):
    counts = runs.said.map(len)
    return pd.Series({"analyses": len(runs), "warn": (counts > 0).mean(), "most": counts.max()})


if __name__ == "__main__":
    from benchmarks.validation import real_warnings  # importable in another commit's process

    options = parser(__doc__)
    options.add_argument("--quantile", type=float, nargs="+", default=[0.5])
    options.add_argument("--half", type=int, choices=(0, 1), help="every second study only")
    options.add_argument("--commit", help="run the package of this commit")
    args = options.parse_args()
    part = slice(None) if args.half is None else slice(args.half, None, 2)
    runs = in_new_process(real_warnings.analyses, args.quantile, part, commit=args.commit)
    for run in runs.itertuples():
        for code, message in run.said if pd.isna(run.error) else [("ValueError", run.error)]:
            print(f"{run.study}, {run.estimator}: [{code}] {message}")
    fitted = runs[runs.error.isna()]
    table = fitted.groupby("estimator").apply(rates, include_groups=False)
    table.loc["all"] = rates(fitted)
    show(
        f"Warnings in {runs.study.nunique()} studies", table.astype({"analyses": int, "most": int})
    )
    codes = fitted.said.explode().dropna().str[0].rename("code")
    show(
        f"By code; {len(runs) - len(fitted)} analyses were refused", codes.value_counts().to_frame()
    )
