"""The public names. Import them from `phylink`."""

from phylink.data.channel_data import ChannelData
from phylink.data.loader import load_data
from phylink.detectors.builtin.neyman_pearson import neyman_pearson
from phylink.detectors.estimators import enrolled
from phylink.detectors.quadratic import QuadraticDetector
from phylink.errors import PhylinkError, PhylinkWarning
from phylink.link.description import Link
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario
from phylink.sources.link_frames import analytic_covariance, link_frames
from phylink.studies.audit import Audit, audit
from phylink.studies.benchmark import Benchmark, benchmark
from phylink.studies.bound import Bound, bound
from phylink.studies.design import Design, design
from phylink.studies.exports import export_attack, export_frames
from phylink.studies.recommendation import recommended_detector
from phylink.studies.run import Result, run
from phylink.studies.stored import load
from phylink.studies.sweep import Sweep, sweep
from phylink.theory.gaussian.ascent import maximin_attack
from phylink.theory.gaussian.attack import GaussianAttack
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.gaussian.paper_models import identity_model, wishart_model
from phylink.theory.gaussian.perturbation import perturbation_analysis
from phylink.theory.gaussian.region import error_region
from phylink.theory.solver.optimal import optimal_attack

__all__ = [
    "Audit",
    "Benchmark",
    "Bound",
    "ChannelData",
    "Design",
    "GaussianAttack",
    "JointCovariance",
    "Link",
    "PhylinkError",
    "PhylinkWarning",
    "QuadraticDetector",
    "Result",
    "Scenario",
    "Sweep",
    "analytic_covariance",
    "audit",
    "benchmark",
    "bound",
    "design",
    "enrolled",
    "error_region",
    "export_attack",
    "export_frames",
    "identity_model",
    "link_frames",
    "load",
    "load_data",
    "load_scenario",
    "maximin_attack",
    "neyman_pearson",
    "optimal_attack",
    "perturbation_analysis",
    "recommended_detector",
    "run",
    "sweep",
    "wishart_model",
]
