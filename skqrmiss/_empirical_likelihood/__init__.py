"""Smoothed quantile scores, their root, and the empirical likelihood ratio around it."""
