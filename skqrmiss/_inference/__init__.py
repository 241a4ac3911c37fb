"""Bootstrap, sandwich, losses and the summary table: one layer for all estimators."""
