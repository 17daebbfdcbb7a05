"""How near Eve's search comes to attacks that are known: on blind detectors, and on the README's example."""

import warnings

import numpy as np
from scipy.special import j0
from sklearn.svm import OneClassSVM

import phylink

ALPHA = 0.1
RISING = (np.asarray, np.sqrt, np.log, np.square, np.arctan)


def moving_link(subcarriers=32, enrolled=32, window=1, interval_ms=10, rho=0.8):
    """Independent subcarriers, of which half the power stands still."""
    return phylink.load_scenario("office-enrolment").replace(
        {
            "channel.model": "independent",
            "channel.static_share": 0.5,
            "ofdm.guard_carriers": [0, 0],
            "ofdm.dc_null": False,
            "ofdm.pilot_spacing": 1,
            "ofdm.subcarriers": subcarriers,
            "protocol.enrolment_packets": enrolled,
            "protocol.window_packets": window,
            "protocol.interval_ms": interval_ms,
            "protocol.delay_ms": interval_ms,
            "eve.rho_ae": rho,
        }
    )


def hidden(weights, matrix=None, rising=np.asarray, packets=1):
    """g(‖B (u − Σ w_t x_t)‖) as a class. By Anderson's theorem, no attack beats E[Σ w_t x_t | z]."""

    class Hidden:
        window = packets

        def enrol(self, packets):
            self.reference = weights @ packets

        def score(self, packets):
            misses = (packets.reshape(len(packets), self.window, -1) - self.reference).reshape(len(packets), -1)
            return rising(np.linalg.norm(misses if matrix is None else misses @ matrix, axis=1))

    return Hidden


def _wiener_filter(link, weights):
    """The covariance of the enrolled packets and the window, and the filter that guesses Σ w_t x_t at ρ = 1."""
    protocol, channel = link.protocol, link.channel
    seconds = 1e-3 * protocol.interval_ms * np.arange(protocol.enrolment_packets + protocol.window_packets)
    fading = j0(2 * np.pi * channel.speed_mps * (seconds[:, None] - seconds) * channel.carrier_ghz / 0.299792458)
    time = channel.static_share + (1 - channel.static_share) * fading
    noisy = time + 10 ** (-link.eve.snr_db / 10) * np.eye(len(time))
    x = slice(len(weights))
    return noisy, np.linalg.solve(noisy[x, x], time[x, x] @ weights)


def best_attack(link, weights):
    """That guess on a `moving_link`, from what Eve heard of Alice."""
    wiener = link.eve.rho_ae * _wiener_filter(link, weights)[1]
    return lambda z, rng, heard: wiener @ heard[:, :, : link.n]


def drawn_detector(seed):
    """A link, a hidden detector and its best attack, at random."""
    rng = np.random.default_rng(seed)
    window = int(rng.choice([1, 1, 2, 4]))
    subcarriers, enrolled = map(int, rng.choice([8, 16, 32], 2))
    link = moving_link(subcarriers, enrolled, window, float(rng.choice([5, 10])) / window)
    size = window * subcarriers
    weights = np.zeros(enrolled)
    weights[-rng.integers(1, 5) :] = 1
    used = rng.choice(enrolled, rng.integers(4), replace=False)
    weights[used] += weights.sum() * rng.normal(0, 0.3, len(used))
    weights /= max(weights.sum(), 0.5)
    rank = rng.integers(size // 4, size + 1)
    matrix = (rng.normal(size=(size, rank)) + 1j * rng.normal(size=(size, rank))) * np.exp(rng.normal(0, 0.5, rank))
    detector = hidden(weights, matrix / size, RISING[rng.integers(len(RISING))], window)
    # Eve's correlation is such that she misses by a little more than Alice, so that β is neither 0 nor 1.
    time, wiener = _wiener_filter(link, weights)
    misses = np.hstack([np.tile(weights, (window, 1)), -np.eye(window)])
    eve = np.trace(misses @ time @ misses.T) / window * (1 + rng.uniform(1, 3) / np.sqrt(rank / window))
    of_x = time[:enrolled, :enrolled]
    rho = np.sqrt(np.clip((weights @ of_x @ weights - eve) / (wiener @ of_x @ wiener), 0.1, 0.99))
    link = link.replace({"seed": seed, "eve.rho_ae": float(rho)})
    return link, detector, best_attack(link, weights)


def found_and_best(link, detector, best, placements=400):
    """β of the search and of the known attack, on the same frames."""
    frames = 2 * placements * link.protocol.window_packets
    attacks = {"best-reply": "best-reply", "best": best}
    audit = phylink.audit(detector, link, alpha=ALPHA, attacks=attacks, placements=placements, frames=frames)
    return audit.attacks["best-reply"].beta, audit.attacks["best"].beta


def readme_example(seed):
    """The worst β on the README's SVM."""
    svm = phylink.enrolled(OneClassSVM(nu=0.1, gamma=0.5), features=np.abs)
    return phylink.audit(svm, "office-enrolment", alpha=ALPHA, placements=400, frames=2000, seed=seed).worst.beta


def main():
    warnings.simplefilter("ignore", phylink.PhylinkWarning)
    betas = np.array([found_and_best(*drawn_detector(seed)) for seed in range(200)])
    found, best = betas[betas[:, 1] >= 0.05].T
    shares = found / best
    print(f"{len(shares)} of 200 blind detectors have a best β of 0.05 or more.")
    print(f"The search reaches at least {shares.min():.1%} of it, and {np.median(shares):.1%} in the median.")
    worst = [readme_example(seed) for seed in range(1, 9)]
    print(f"The README's example on eight seeds: the least β is {min(worst):.3f}, the median {np.median(worst):.3f}.")


if __name__ == "__main__":
    main()
