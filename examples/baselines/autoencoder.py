"""An autoencoder on amplitudes, as compared in arXiv:2210.12494. This is our small version."""

import numpy as np
from sklearn.neural_network import MLPRegressor

from examples.baselines.features import fitted, last_layer, shapes


class Autoencoder:
    """The score is the error of a reconstruction through three hidden units."""

    def enrol(self, packets):
        rows = shapes(packets)
        self.mean = rows.mean(axis=0)
        network = MLPRegressor(hidden_layer_sizes=(3,), solver="lbfgs", max_iter=20, random_state=0)
        self.network = fitted(network, rows - self.mean, rows - self.mean)

    def score(self, packets):
        rows = shapes(packets) - self.mean
        return np.sum((last_layer(self.network, rows) - rows) ** 2, axis=1)
