"""Refit along a grid of assumptions, and find where conclusions change."""
