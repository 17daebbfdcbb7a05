"""A network that is trained against uniform negatives. Inspired by arXiv:2210.12494; this is our small version."""

import numpy as np
from sklearn.neural_network import MLPClassifier

from examples.baselines.features import fitted, last_layer, shapes


class UniformNegatives:
    """The negatives fill a box around Alice's packets."""

    negatives = 128
    steps = 20

    def enrol(self, packets):
        rows = shapes(packets)
        self.mean = rows.mean(axis=0)
        negatives = np.random.default_rng(0).uniform(-1, 1, (self.negatives, rows.shape[1]))
        labels = np.repeat([0, 1], [len(rows), len(negatives)])
        network = MLPClassifier((32,), solver="lbfgs", max_iter=self.steps, random_state=0)
        self.network = fitted(network, np.vstack([rows - self.mean, negatives]), labels)

    def score(self, packets):
        return last_layer(self.network, shapes(packets) - self.mean)
