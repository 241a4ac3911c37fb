"""The small-sample constants that were set by simulation. docs/methods/intervals.md explains them.

After changing one, rerun benchmarks/validation/interval_coverage.py, joint_inference.py,
population_coverage.py and severity.py.
"""

# The density at the fit
PRIOR_ROWS = 5.0  # the spread regression's density counts for so many residuals in the kernel
BELIED_RESIDUAL = 2.5  # times the median size, at which that density counts half
LARGEST_RESIDUAL = 50  # times the median size; outliers beyond it say no more about spread
LEAST_ROOT_SPREAD = 0.2  # of the mean, as a linear regression can reach zero
CROWDED_ROWS, CROWDED_SHARE = 10, 0.2  # on the fit, and their share of the thinner tail

# Clusters
WORKING_CORRELATION = 0.3  # within clusters, in counting them; it affects no variance
MOST_LEVERAGE = 0.75
MOST_MEAN_LEVERAGE = 0.4

# Degrees of freedom
LEAST_DF = 2.0  # with fewer, a warning serves better than a still wider interval
DF_PER_TAIL_ROW = 3.0
BOOTSTRAP_DF_PER_TAIL_ROW = 2.0
DF_PER_HEAVY_ROW = 5.0
AVERAGING = 0.2  # the power of a test's restrictions by which the densities' noise falls

# When an interval or a test is in doubt
FEW_TAIL_ROWS, TOO_FEW_TAIL_ROWS = 4.0, 2.5  # for a note, and for a caution
FEW_CLUSTERS = 5.0
RESTRICTIONS_PER_CLUSTER = 0.5
HARMLESS_BIAS = 0.5  # standard errors, at which a 95% interval still covers 92%
