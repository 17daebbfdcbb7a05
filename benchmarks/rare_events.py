"""A β near 1e-9, measured through the link and Eve's transmitter, against the exact curve."""

import phylink
from benchmarks.common import row
from phylink.sources.link import LinkSource

STRONG_LINK = {"bob.snr_db": 18, "eve.rho_ae": 0.3, "channel.speed_mps": 0.3, "channel.delay_spread_ns": 1000}


def main():
    changes = {**STRONG_LINK, "simulation.test_frames": 1_000_000, "simulation.alphas": [0.01]}
    scenario = phylink.load_scenario("ofdm").replace(changes)
    model = LinkSource(scenario).model
    detector, exact = phylink.neyman_pearson(model.cov, model.optimal), phylink.error_region(model.cov, model.optimal)
    (point,) = phylink.run(scenario, detectors={"best": detector}, attacks={"paper": model.optimal}).points
    row("The exact curve at α = 0.01", f"{exact.exact(0.01):.4g}")
    row("Measured on 1,000,000 tilted frames", f"{point.beta:.4g} ± {point.beta_interval[1] / point.beta - 1:.1%}")


if __name__ == "__main__":
    main()
