"""A Siamese network on the previous packet. Inspired by YijiaGuo1224/PLS_CSI_Siamese; this is our small version."""

import numpy as np
from sklearn.neural_network import MLPClassifier

from examples.baselines.features import fitted, last_layer, shapes


class Siamese:
    """Both packets go through the same features, and a network judges their difference."""

    def pretrain(self, enrolments):
        first = shapes(enrolments[:, 0])
        last = shapes(enrolments[:, -1])
        differences = np.abs(np.vstack([first - last, first - np.roll(last, 1, axis=0)]))
        network = MLPClassifier((16,), solver="lbfgs", alpha=1.0, max_iter=100, random_state=0)
        self.network = fitted(network, differences, np.repeat([0, 1], len(first)))

    def enrol(self, packets):
        self.previous = shapes(packets[-1])

    def score(self, packets):
        return last_layer(self.network, np.abs(shapes(packets) - self.previous))
