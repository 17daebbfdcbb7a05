"""Physical layer authentication, end to end. The names listed here are the public ones."""

from importlib.metadata import version as _version

from phylink.attacks.ascent import maximin_attack
from phylink.attacks.recommended import recommended_detector
from phylink.data.channel_data import ChannelData
from phylink.data.loader import load_data
from phylink.detectors.quadratic import QuadraticDetector, neyman_pearson
from phylink.errors import PhylinkError, PhylinkWarning
from phylink.experiment.audit import audit
from phylink.experiment.audit_result import Audit
from phylink.experiment.bound import Bound, bound
from phylink.experiment.design import design
from phylink.experiment.design_result import Design
from phylink.experiment.export import export_attack, export_frames
from phylink.experiment.inspection import analytic_covariance, link_frames
from phylink.experiment.result import Result
from phylink.experiment.run import run
from phylink.experiment.scenario import Scenario
from phylink.experiment.scenario_files import load_scenario
from phylink.experiment.stored import load
from phylink.experiment.sweeps.result import Sweep
from phylink.experiment.sweeps.sweep import sweep
from phylink.theory.covariance import JointCovariance
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.models import identity_model, wishart_model
from phylink.theory.perturbation import perturbation_analysis
from phylink.theory.region import error_region
from phylink.theory.solver import optimal_attack

__version__ = _version("phylink")

__all__ = [
    "Audit",
    "Bound",
    "ChannelData",
    "Design",
    "GaussianAttack",
    "JointCovariance",
    "PhylinkError",
    "PhylinkWarning",
    "QuadraticDetector",
    "Result",
    "Scenario",
    "Sweep",
    "analytic_covariance",
    "audit",
    "bound",
    "design",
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
