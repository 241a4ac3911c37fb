"""Stored pickles name these functions, so they stay here."""

import numpy as np


def curve(X, params):
    return params[0] + params[1] * X[:, 0] + np.exp(params[2]) * X[:, 1]
