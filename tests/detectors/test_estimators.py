"""scikit-learn's estimators as detectors."""

import cloudpickle
import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.ensemble import IsolationForest
from sklearn.linear_model import LogisticRegression
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import LocalOutlierFactor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, OneClassSVM

import phylink
from phylink.theory.linalg import complex_normal


def packets_of(users, count=40):
    means = complex_normal(np.random.default_rng(0), users, 1, 6)
    return means + 0.1 * complex_normal(np.random.default_rng(count), users, count, 6)


@pytest.mark.parametrize(
    "estimator",
    [
        OneClassSVM(),
        IsolationForest(n_estimators=20),
        LocalOutlierFactor(5),
        make_pipeline(StandardScaler(), GaussianMixture()),
    ],
)
def test_an_outlier_detector_scores_a_stranger_high_and_repeats(estimator):
    alice, stranger = packets_of(2, 10)
    kind = phylink.enrolled(estimator)
    models = [kind(), cloudpickle.loads(cloudpickle.dumps(kind))()]
    for model in models:
        model.enrol(packets_of(2)[0])
    assert np.median(models[0].score(alice)) < models[0].score(stranger).min()
    assert np.array_equal(models[0].score(alice), models[1].score(alice))


@pytest.mark.parametrize("estimator", [LogisticRegression(), SVC()])
@pytest.mark.parametrize("labels", [[3, 7], [3, 7, 9]])
def test_a_classifier_scores_a_false_claim_high(estimator, labels):
    model = phylink.enrolled(estimator)()
    model.enrol(np.vstack(packets_of(len(labels))), np.repeat(labels, 40))
    tested, senders = np.vstack(packets_of(len(labels), 10)), np.repeat(labels, 10)
    assert model.score(tested, senders).max() < 0 < model.score(tested, np.roll(senders, 10)).min()


@pytest.mark.parametrize(("estimator", "message"), [(OneClassSVM, "as in OneClassSVM"), (KMeans(), "no score_samples")])
def test_others_are_refused(estimator, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.enrolled(estimator)
