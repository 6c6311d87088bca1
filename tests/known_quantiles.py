"""Functions of standard normals whose 0.1% quantile is known from closed forms or quadrature."""

import numpy as np
from scipy.special import ndtri


def linear(u):
    return 3 - u.sum(axis=1) / np.sqrt(u.shape[1])


def _rotated(u):
    return (u[:, 0] + u[:, 1]) / np.sqrt(2), u[:, 0] - u[:, 1]


def parabola(u):
    s, d = _rotated(u)
    return 2.5 - s + 0.1 * d**2


def four_branch(u):
    s, d = _rotated(u)
    return np.minimum(3 + 0.1 * d**2 - np.abs(s), 7 / np.sqrt(2) - np.abs(d))


def decoy(u):
    first = np.where(u[:, 0] <= 3.5, 0.85 - 0.1 * u[:, 0], 4 - u[:, 0])
    second = np.where(u[:, 1] <= 2, 2.3 - u[:, 1], 0.5 - 0.1 * u[:, 1])
    return np.minimum(first, second)


# name: (g, dimension, quantile)
SMOOTH = {
    "linear-1": (linear, 1, -0.090232),
    "linear-5": (linear, 5, -0.090232),
    "linear-45": (linear, 45, -0.090232),
    "parabola": (parabola, 2, -0.461341),
    "four-branch": (four_branch, 2, -0.242001),
    "product": (lambda u: 3 - u[:, 0] * u[:, 1], 2, -2.075464),
    "decoy": (decoy, 2, 0.188856),
    "ceiling": (lambda u: np.minimum(linear(u), 1), 5, -0.090232),
}
TIED = {
    "floor": (lambda u: np.maximum(linear(u), 0), 5, 0.0),
    "ev-count": (lambda u: (u < ndtri(0.9)).sum(axis=1).astype(float), 40, 29.0),
}


def grudging(g):
    """g as estimators call it, telling no more than it must about values above the limit."""

    def performance(points, limit):
        values = g(points)
        return np.minimum(values, limit + 1e-4)

    return performance
