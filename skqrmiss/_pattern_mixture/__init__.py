"""Marginal quantiles under dropout: the pattern-mixture model, its likelihood and posterior."""
