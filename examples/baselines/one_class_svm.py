"""A one-class SVM on amplitudes. Inspired by liangxintai98/Master_CSI_Auth; this is our small version."""

from sklearn.svm import OneClassSVM

from examples.baselines.features import shapes


class Svm:
    def enrol(self, packets):
        self.model = OneClassSVM(nu=0.1, gamma=7 / packets.shape[1]).fit(shapes(packets))

    def score(self, packets):
        return -self.model.score_samples(shapes(packets))
