"""Pickles of format 2 know `Support` by this name."""

from skqrmiss._inference.support import Support as Precision

__all__ = ["Precision"]
