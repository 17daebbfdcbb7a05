"""A classifier of users on a window. Inspired by 2018wifi/CSI_Authentication; this is our small version."""

from scipy.special import log_softmax
from sklearn.neural_network import MLPClassifier

from examples.baselines.features import fitted, last_layer, shapes


class UserClassifier:
    """Each packet of the window adds its logits, and the score is the surprise at the claimed user."""

    window = 4

    def enrol(self, packets, users):
        network = MLPClassifier((32,), solver="lbfgs", max_iter=40, random_state=0)
        self.network = fitted(network, shapes(packets), users)

    def score(self, windows, claimed):
        logits = last_layer(self.network, shapes(windows)).mean(axis=1)
        return -log_softmax(logits, axis=1)[self.network.classes_ == claimed[:, None]]
