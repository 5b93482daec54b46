"""Losses as a user would write them, with no dual."""

import numpy as np


class OwnSquared:
    def value(self, z, b):
        return (z - b) ** 2 / 2

    def derivative(self, z, b):
        return z - b

    def curvature(self, z, b):
        return np.ones_like(z)
