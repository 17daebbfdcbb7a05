"""What Eve's transmit antennas can reach on a link, in the coordinates of a guarantee's proof."""

import numpy as np
from scipy.linalg import block_diag

from phylink.detectors.stacked import StackedForm
from phylink.link.radio.interpolation import estimator_matrix
from phylink.link.radio.weighted import reach
from phylink.link.stream_views import Summaries
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.gaussian.covariance import JointCovariance, means
from phylink.theory.guarantee.reach import Reach
from phylink.theory.linalg import Array, adjoint, psd_factor
from phylink.theory.rows import flat


def of_a_pair(spec: LinkSpec, cov: JointCovariance) -> Reach:
    """The covariance's z ends in her channel."""
    shape = 1, spec.bob.all_antennas, -1, len(spec.ofdm.pilots)
    own = np.arange(2 * spec.n + spec.m, len(cov.matrix)).reshape(shape)[:, :, : spec.eve.senders]
    factor = psd_factor(cov.matrix[np.ix_(own.ravel(), own.ravel())])
    of_x = cov.matrix[: spec.n, own.ravel()] @ adjoint(np.linalg.pinv(factor))

    def maps(white: Array) -> Array:
        return reach(spec, (white @ factor.T).reshape(-1, *own.shape) + cov.mean[own])

    return Reach(of_x, maps, means(cov)[1])


def of_an_enrolment(spec: LinkSpec, summaries: Summaries, form: StackedForm | None) -> Reach:
    """For the means of the enrolment and of the window, or else for the references and the summaries of a `form`."""
    law = summaries.law
    x, _, z = law.parts
    every = np.arange(z.stop - law.antennas.own * law.window, z.stop).reshape(spec.bob.all_antennas, -1, law.window)
    own = every[:, : spec.eve.senders].ravel()
    covariances = law.covariances
    factors = [psd_factor(K[np.ix_(own, own)]) for K in covariances]
    gains = [K[x, own] @ adjoint(np.linalg.pinv(factor)) for K, factor in zip(covariances, factors, strict=True)]
    in_summary, in_channel = (block_diag(*each).T.reshape(-1, len(factors), len(each[0])) for each in (gains, factors))
    channels = law.as_packets(in_channel, len(own) // law.window)
    shape = law.window, spec.bob.all_antennas, spec.eve.senders, -1
    if form:
        of_x = form.of_summaries(in_summary)
        units = summaries.at_pilots(np.eye(law.window * spec.n).reshape(-1, law.window, spec.n))
        of_u = form.of_windows(units.reshape(len(units), law.window, law.antennas.bob, -1)).T
    else:
        kept = law.as_packets(in_summary @ law.mean_of(law.antennas.bob).T)
        of_x = flat(kept) @ estimator_matrix(spec).T
        of_u = np.kron(np.full(law.window, 1 / law.window), np.eye(spec.n))

    def maps(white: Array) -> Array:
        drawn = np.tensordot(white, channels, axes=1) + summaries.line_of_sight
        return of_u @ reach(spec, drawn.reshape(len(white), *shape))

    mean = summaries.as_targets(np.zeros((1, len(factors), law.antennas.bob * law.window)))
    return Reach(of_x.T, maps, of_u @ mean.ravel())
