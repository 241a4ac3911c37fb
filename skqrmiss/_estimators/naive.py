"""Complete-case quantile regression."""

from numpy.typing import ArrayLike

from skqrmiss._data.sample import Sample
from skqrmiss._estimators.check_loss_base import BaseCheckLossRegressor
from skqrmiss._estimators.fit import Fit
from skqrmiss._report.facts import BY_SANDWICH, Description
from skqrmiss._typing import Floats, Quantiles, RandomState
from skqrmiss._weighting.complete_case import CompleteCaseProblem


class NaiveQR(BaseCheckLossRegressor):
    """Linear quantile regression on the rows whose outcome is observed.

    It is consistent when the quantile model is right and being observed depends on X alone. It
    is biased when being observed depends on the outcome itself or, with several visits, on
    earlier outcomes. Each visit is fitted to its own observed rows.

    Parameters
    ----------
    quantile : float or sequence of float, default=0.5
        Levels strictly between 0 and 1.
    fit_intercept : bool, default=True
        Whether to fit an intercept.
    solver : {"auto", "cvxpy", "simplex"}, default="auto"
        "simplex" uses compiled pivots, and cvxpy only if they cannot prove their answer optimal.
        "auto" does the same, but gives a process's first few small fits to cvxpy, which spares
        them the compilation. "cvxpy" sends everything there. All reach the same objective.
    alpha : float, default=0.0
        Weight of an L1 penalty on the slopes, added to the mean check loss as in scikit-learn's
        ``QuantileRegressor``. Scale X first.
    non_crossing : bool, default=False
        Fit all levels together, so that they cross at no training row.
    n_bootstrap : int, default=0
        Replicates of the randomly weighted bootstrap. With 0, `summary` uses a sandwich.
    n_jobs : int, default=None
        Workers for the bootstrap and for the levels. Results do not depend on it.
    random_state : int, RandomState instance or None, default=None
        Seeds the bootstrap.
    verbose : int, default=0
        If positive, the bootstrap and long fits show a progress bar.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Whether `sample_weight` counts repeated rows, or holds survey or other sampling weights.
        "auto" reads whole numbers as counts, and `summary` warns if they do not look like them.
    formula : str, default=None
        A right-hand side in formulaic's language, such as ``"bs(age, df=4) * sex + bmi"``. No row
        is dropped, and knots and centres are learned at `fit`. Columns that nothing names are
        ignored. It is code, so use only a formula that you trust.
    rounding : float or "auto", default=None
        The step to which y was recorded, such as 1 for a score; "auto" finds it from y. The
        quantiles are then those of y spread evenly over each step, so they do not stick to the
        recorded values, and their intervals hold under ties. `summary` then inverts score tests, so
        it differs a little from `contrast` and `wald_test`. Not with `alpha` or `non_crossing`.
    covariance_type : {"auto", "nid", "kernel"}, default="auto"
        The sandwich. "auto" holds in small samples, and when the line is only an approximation.
        The others are the textbook ones, and equal ``se="nid"`` and ``se="ker"`` of R's quantreg.
    replicate_scale : float or array-like of shape (n_replicates,), default=None
        For `replicate_weights`: the variance is this times the sum of the replicates' squared
        deviations from the full sample's estimate, as the survey's codebook says.

    Attributes
    ----------
    coef_ : ndarray of shape ([n_quantiles], [n_visits], n_terms)
        Slopes; zero for a column that earlier columns span.
    terms_ : ndarray of shape (n_terms,)
        Their names. A numeric column has one, and a category column one for each category but
        its reference, such as ``"sex[male]"``.
    intercept_ : float or ndarray of shape ([n_quantiles], [n_visits])
        Intercepts.
    quantiles_ : ndarray of shape (n_quantiles,)
        The fitted levels, in the order given.
    rounding_ : float or None
        The step that was used; None without `rounding`, or if "auto" found y to be continuous.
    bootstrap_coef_, bootstrap_intercept_ : ndarray
        The replicates that succeeded, along a first axis. Only with a bootstrap.
    n_bootstrap_failed_ : int
        The number that did not. Only with a bootstrap.
    n_features_in_ : int
        Number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string names.

    References
    ----------
    Koenker, R. and Bassett, G. (1978). Regression quantiles. Econometrica, 46, 33-50.

    Koenker, R. (2005). Quantile Regression. Cambridge University Press.

    Examples
    --------
    >>> from skqrmiss import NaiveQR
    >>> model = NaiveQR().fit([[0], [1], [2], [3], [4]], [1, 3, None, 7, 9])
    >>> model.intercept_, model.coef_
    (1.0, array([2.]))
    """

    _takes_visits = True
    _takes_sparse = True
    _uses_visit_order = False

    def __init__(
        self,
        quantile: Quantiles = 0.5,
        *,
        fit_intercept: bool = True,
        solver: str = "auto",
        alpha: float = 0.0,
        non_crossing: bool = False,
        n_bootstrap: int = 0,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
        weight_type: str = "auto",
        formula: str | None = None,
        rounding: float | str | None = None,
        covariance_type: str = "auto",
        replicate_scale: ArrayLike | None = None,
    ) -> None:
        self.quantile = quantile
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.alpha = alpha
        self.non_crossing = non_crossing
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.weight_type = weight_type
        self.formula = formula
        self.rounding = rounding
        self.covariance_type = covariance_type
        self.replicate_scale = replicate_scale

    def _problem(self, sample: Sample, levels: Floats) -> CompleteCaseProblem:
        options = self._fit_options(sample)
        return CompleteCaseProblem(sample.design, sample.y, sample.weights, levels, options)

    @property
    def _needs_outcome(self) -> bool:
        return True

    def _describe(self, fit: Fit) -> Description:
        visits = fit.sample.visits is not None
        each = ", each visit by itself" * visits
        return Description(
            f"Linear quantile regression on the complete cases{each}.{self._constraints()}",
            "Whether an outcome is missing depends on X alone, and not on its own value"
            f"{' or on other visits' * visits}. The quantiles are linear in X.",
            BY_SANDWICH,
        )
