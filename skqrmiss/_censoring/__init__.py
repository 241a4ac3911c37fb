"""Outcomes that are known only to lie beyond a limit."""
