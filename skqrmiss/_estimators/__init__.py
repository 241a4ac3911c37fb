"""scikit-learn glue: input checks, the base class and one file per estimator."""
