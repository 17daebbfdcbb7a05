"""An isolation forest on amplitudes, after Liu, Ting and Zhou (2008). This is our small version."""

import numpy as np

from examples.baselines.features import shapes

TREES = 32
DEPTH = 6


class Forest:
    """Each tree is stored level by level, so that all trees split at once."""

    def enrol(self, packets):
        rng = np.random.default_rng(0)
        rows = shapes(packets)
        self.splits = []
        nodes = np.zeros((len(rows), TREES), int) + np.arange(TREES)
        for depth in range(DEPTH):
            features = rng.integers(rows.shape[1], size=TREES * 2**depth)
            values = np.take_along_axis(rows, features[nodes], axis=1)
            low, high = np.full((2, len(features)), [[1e9], [-1e9]])
            np.minimum.at(low, nodes, values)
            np.maximum.at(high, nodes, values)
            cuts = low + rng.random(len(features)) * (high - low)
            self.splits.append((features, cuts, np.bincount(nodes.ravel(), minlength=len(features)) > 1))
            nodes = 2 * nodes + (values > cuts[nodes])
        self.leaves = 2 * np.log(np.bincount(nodes.ravel(), minlength=TREES * 2**DEPTH).clip(1))

    def score(self, packets):
        rows = shapes(packets)
        nodes = np.zeros((len(rows), TREES), int) + np.arange(TREES)
        lengths = np.zeros(nodes.shape)
        for features, cuts, is_split in self.splits:
            lengths += is_split[nodes]
            nodes = 2 * nodes + (np.take_along_axis(rows, features[nodes], axis=1) > cuts[nodes])
        return -(lengths + self.leaves[nodes]).mean(axis=1)
