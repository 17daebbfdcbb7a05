"""Measure the benchmark's baselines from end to end, and store them in the package."""

import multiprocessing
import os
import sys
import warnings

import phylink
from examples.baselines.autoencoder import Autoencoder
from examples.baselines.isolation_forest import Forest
from examples.baselines.one_class_svm import Svm
from examples.baselines.siamese import Siamese
from examples.baselines.uniform_negatives import UniformNegatives
from examples.baselines.user_classifier import UserClassifier
from phylink.studies.benchmark.study import BASELINES
from phylink.studies.benchmark.tasks import TASKS

DETECTORS = {
    **{name: name for name in ("recommended", "phase-invariant", "nearest-neighbour")},
    "Siamese network": Siamese,
    "one-class SVM": Svm,
    "isolation forest": Forest,
    "autoencoder": Autoencoder,
    "classifier of users": UserClassifier,
    "uniform negatives": UniformNegatives,
}


def measured(label, task, data):
    warnings.simplefilter("ignore", phylink.PhylinkWarning)
    (cell,) = phylink.benchmark({label: DETECTORS[label]}, data, tasks=[task]).cells
    print(f"{task}, {label}: {cell.refusal or cell.beta}", flush=True)
    return cell


def main(data):
    os.environ.update(OPENBLAS_NUM_THREADS="1", TF_NUM_INTRAOP_THREADS="1")
    with multiprocessing.get_context("spawn").Pool() as pool:
        cells = pool.starmap(measured, [(label, task, data) for task in TASKS for label in DETECTORS], chunksize=1)
    BASELINES.write_text(phylink.Benchmark(cells=tuple(cells), baselines=()).model_dump_json(indent=1) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Give a clone of iVANET-PolyU/CSI_IPS_2020-21: make baselines DATA=FOLDER")
    main(sys.argv[1])
