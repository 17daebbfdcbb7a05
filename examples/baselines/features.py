"""What the baselines share."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning


def shapes(packets):
    """Amplitudes at a mean power of 1. They ignore a packet's phase, timing and gain."""
    amplitudes = np.abs(packets)
    return amplitudes / np.sqrt(np.mean(amplitudes**2, axis=-1, keepdims=True) + 1e-30)


def fitted(network, inputs, outputs):
    """The networks get few steps, since each is trained thousands of times."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return network.fit(inputs, outputs)


def last_layer(network, inputs):
    """The output of a network with one hidden layer, before any sigmoid, which would tie scores at 0 and 1."""
    hidden = np.maximum(inputs @ network.coefs_[0] + network.intercepts_[0], 0)
    return hidden @ network.coefs_[1] + network.intercepts_[1]
