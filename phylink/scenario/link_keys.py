"""The keys that describe a link. Their descriptions are the scenario reference."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator
from scipy.constants import speed_of_light
from scipy.special import j0

from phylink.theory.gaussian.covariance import MAX_M, MAX_N
from phylink.theory.linalg import Array

RIVAL_KEYS = {"rho_ae": "distance_to_bob_m", "rho_be": "distance_to_alice_m"}
"""Eve's keys that say the same thing in two ways."""

ChannelModel = Literal[
    "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E",
    "CDL-A", "CDL-B", "CDL-C", "CDL-D", "CDL-E",
    "flat", "independent", "custom",
]  # fmt: skip


class Section(BaseModel):
    """A table of a scenario: immutable, strictly typed, and without unknown keys."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)


class Channel(Section):
    """The fading model, shared by all three links. Every channel has unit mean power."""

    model: ChannelModel = Field(
        "TDL-A",
        description="A 3GPP TR 38.901 profile; `flat` is one Rayleigh tap, `independent` draws every "
        "subcarrier anew, and `custom` takes `delays_ns` and `powers_db`.",
    )
    delay_spread_ns: float = Field(300.0, ge=0, le=1e5, description="RMS delay spread of TDL and CDL.")
    carrier_ghz: float = Field(3.5, gt=0, le=1000, description="Carrier frequency.")
    speed_mps: float = Field(3.0, ge=0, le=1000, description="Speed that ages every channel.")
    delays_ns: tuple[Annotated[float, Field(ge=0, le=1e6)], ...] = Field(
        (), max_length=512, description="Tap delays of a `custom` profile."
    )
    powers_db: tuple[Annotated[float, Field(ge=-300, le=300)], ...] = Field(
        (), max_length=512, description="Mean tap powers of a `custom` profile, scaled to sum to 1."
    )
    k_factor_db: float | None = Field(
        None,
        ge=-60,
        le=40,
        description="Adds a fixed line of sight, this much stronger than the scattered part, to a Gaussian model. "
        "Eve knows it, and correlations apply to the scattered part.",
    )
    static_share: float = Field(
        0.0,
        ge=0,
        le=1,
        description="The share of the scattered power that does not age, in a Gaussian model. It is drawn anew for "
        "each placement, and Eve does not know it.",
    )
    static_lifetime_s: float | None = Field(
        None, gt=0, le=1e9, description="The static share decorrelates as exp(−τ / this). By default it never does."
    )

    @model_validator(mode="after")
    def _check_profile(self) -> Self:
        if self.model != "custom" and (self.delays_ns or self.powers_db):
            raise ValueError('delays_ns and powers_db need model = "custom"')
        if self.model == "custom" and not len(self.delays_ns) == len(self.powers_db) > 0:
            raise ValueError("a custom profile needs delays_ns and powers_db, of equal length")
        for key, given in (("k_factor_db", self.k_factor_db is not None), ("static_share", self.static_share > 0)):
            if given and not self.gaussian:
                raise ValueError(f"{key} is for TDL-A to C, flat, independent and custom, not {self.model}")
        return self

    @property
    def gaussian(self) -> bool:
        """Whether the model is jointly Gaussian."""
        return not self.model.startswith(("CDL", "TDL-D", "TDL-E"))

    @property
    def turning_line_of_sight(self) -> bool:
        """Whether the model has a line of sight of its own, whose phase is new in each frame."""
        return self.model.endswith(("-D", "-E"))

    @property
    def scattered_share(self) -> float:
        """The share of the power that is not in the fixed line of sight."""
        return 1.0 if self.k_factor_db is None else float(1 / (1 + 10 ** (self.k_factor_db / 10)))

    @property
    def line_of_sight(self) -> float:
        """The amplitude of the fixed one."""
        return math.sqrt(1 - self.scattered_share)

    @property
    def wavelength(self) -> float:
        """In metres."""
        return float(speed_of_light / (self.carrier_ghz * 1e9))

    def correlation(self, lags_ms: Array | float) -> Array:
        """Of a Rayleigh tap with itself after these times: s exp(−τ / lifetime) + (1 − s) J0(2π v τ / λ)."""
        seconds = np.abs(lags_ms) * 1e-3
        static = self.static_share * np.exp(-seconds / (self.static_lifetime_s or np.inf))
        return np.asarray(static + (1 - self.static_share) * j0(2 * np.pi * self.speed_mps * seconds / self.wavelength))


class Ofdm(Section):
    """The grid, the pilots and Bob's estimator."""

    subcarriers: int = Field(64, ge=1, le=4096, description="Size of the grid, with any guard carriers and null.")
    spacing_khz: float = Field(30.0, gt=0, le=1e5, description="Subcarrier spacing.")
    pilot_spacing: int = Field(
        4, ge=1, le=4096, description="In a `comb`, every this many of the used subcarriers carries a pilot."
    )
    estimator: Literal["ls", "nearest", "linear", "lmmse"] = Field(
        "ls", description="`ls` keeps the estimates at the pilots; the others interpolate onto all used subcarriers."
    )
    pilot_pattern: Literal["comb", "nr-dmrs"] = Field(
        "comb", description="`nr-dmrs` is the 5G PUSCH DMRS of type 1, which gives an estimate for every 4 subcarriers."
    )
    guard_carriers: tuple[Annotated[int, Field(ge=0, le=4096)], ...] = Field(
        (0, 0), min_length=2, max_length=2, description="Unused subcarriers at the lower and the upper edge."
    )
    dc_null: bool = Field(False, description="Leave the subcarrier at the carrier frequency unused.")

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if not len(self.frequencies):
            raise ValueError("guard_carriers and dc_null leave no subcarrier in use")
        if self.dmrs and (len(self.frequencies) % 12 or self.dc_null):
            raise ValueError("nr-dmrs needs whole resource blocks of 12 used subcarriers, and no dc_null")
        if self.dmrs and self.pilot_spacing != 4:
            raise ValueError('nr-dmrs has its own spacing; leave pilot_spacing out, or set pilot_pattern = "comb"')
        return self

    @property
    def dmrs(self) -> bool:
        """Whether the pilots are those of 5G, and no comb."""
        return self.pilot_pattern != "comb"

    @property
    def pilot_frequencies(self) -> Array:
        """Of the subcarriers that carry one."""
        return self.frequencies[self.pilots]

    @property
    def estimate_frequencies(self) -> Array:
        """Of the least squares estimates."""
        return self.frequencies[self.estimates]

    @property
    def frequencies(self) -> Array:
        """Of the subcarriers in use, in Hz from the carrier."""
        numbers = np.arange(self.guard_carriers[0], self.subcarriers - self.guard_carriers[1]) - self.subcarriers // 2
        return (numbers[numbers != 0] if self.dc_null else numbers) * (self.spacing_khz * 1e3)

    @property
    def pilots(self) -> Array:
        """Which of the subcarriers in use carry a pilot."""
        return np.arange(0, len(self.frequencies), 2 if self.dmrs else self.pilot_spacing)

    @property
    def estimates(self) -> Array:
        """Which of the subcarriers in use get a least squares estimate. With DMRS, each lies between two pilots."""
        return self.pilots[::2] + 1 if self.dmrs else self.pilots


class Protocol(Section):
    """The two phases: Bob enrols Alice, and later judges a packet or a window of packets."""

    delay_ms: float = Field(
        2.0, ge=0, le=1e10, description="Time from phase I to phase II: from the last enrolment packet to the next."
    )
    averaged_frames: int = Field(1, ge=1, le=10_000, description="Frames that Bob, and Eve too, average in phase I.")
    enrolment_packets: int = Field(
        1, ge=1, le=2000, description="Packets of Alice's that Bob keeps in phase I. Eve hears them all."
    )
    interval_ms: float = Field(10.0, gt=0, le=1e6, description="Time between the packets of each phase.")
    window_packets: int = Field(1, ge=1, le=100, description="Packets that Bob judges together in phase II.")
    tracked_packets: int = Field(
        0,
        ge=0,
        le=2000,
        description="Packets of Alice's that Bob judges one by one after the enrolment, before Eve tries. She hears "
        "them all. For a tracker, 0 stands for 200.",
    )

    @model_validator(mode="after")
    def _check_tracking(self) -> Self:
        if self.tracked_packets and (self.window_packets > 1 or self.averaged_frames > 1):
            raise ValueError(
                "with tracked_packets, each packet stands alone; set window_packets and averaged_frames to 1"
            )
        return self

    @property
    def one_pair(self) -> bool:
        """Whether each phase has one packet, as in the paper."""
        return self.earlier_packets == self.window_packets == 1

    @property
    def earlier_packets(self) -> int:
        """All of Alice's before the window."""
        return self.enrolment_packets + self.tracked_packets

    @property
    def times_ms(self) -> Array:
        """Of the enrolment's packets, the tracked ones and the window's. The last of the enrolment is at 0."""
        enrolment = np.arange(1 - self.enrolment_packets, 1) * self.interval_ms
        later = np.arange(self.tracked_packets + self.window_packets) * self.interval_ms
        return np.append(enrolment, self.delay_ms + later)


class Node(Section):
    """The legitimate sender."""

    antennas: int = Field(1, ge=1, le=64, description="Number of antennas.")
    correlation: float = Field(
        0.0, ge=0, le=0.999, description="Antennas i and j correlate by this to the power of their distance."
    )


class Receiver(Node):
    """A node that estimates channels."""

    snr_db: float = Field(
        10.0,
        ge=-30,
        le=80,
        description="Per resource element. On a `comb`, an estimate has the error variance 10^(−snr_db/10).",
    )

    @property
    def noise(self) -> float:
        """Noise variance per resource element."""
        return float(10 ** (-self.snr_db / 10))


class Bob(Receiver):
    """The receiver who authenticates."""

    receivers: int = Field(
        1,
        ge=1,
        le=64,
        description="Sites, each with `antennas`, an independent channel and impairments of its own. It needs a "
        "Gaussian model.",
    )
    receiver_gains_db: tuple[Annotated[float, Field(ge=-60, le=60)], ...] = Field(
        (), max_length=64, description="The path gain of each site, for Alice and for Eve. By default all are 0."
    )

    @model_validator(mode="after")
    def _check_gains(self) -> Self:
        if len(self.receiver_gains_db) not in (0, self.receivers):
            raise ValueError(f"receiver_gains_db needs one gain for each of the {self.receivers} receivers")
        return self

    @property
    def all_antennas(self) -> int:
        """Of all sites."""
        return self.receivers * self.antennas


class Eve(Receiver):
    """The attacker. Give each correlation or the distance that sets it, not both."""

    rho_ae: float | None = Field(0.7, ge=-1, le=1, description="Correlation of h_AE with h_AB.")
    rho_be: float | None = Field(0.3, ge=-1, le=1, description="Correlation of h_BE with h_AB.")
    distance_to_bob_m: float | None = Field(None, ge=0, le=1e6, description="Sets `rho_ae` = J0(2π d/λ).")
    distance_to_alice_m: float | None = Field(None, ge=0, le=1e6, description="Sets `rho_be` = J0(2π d/λ).")
    capability: Literal["ideal", "over-the-air", "limited"] = Field(
        "ideal",
        description="`ideal` sets Bob's estimate at will; `over-the-air` meets his noise; `limited` also "
        "has an aged estimate of her channel, only her own antennas, and a power cap.",
    )
    max_power_db: float = Field(
        10.0, ge=-60, le=120, description="A `limited` Eve's cap on her power per frame, relative to Alice's."
    )
    transmit_antennas: int | None = Field(
        None,
        ge=1,
        le=64,
        description="She sends from only so many of her `antennas`. By default an `over-the-air` Eve is lent as many "
        "as Bob has.",
    )

    @property
    def ideal(self) -> bool:
        """Whether she is the paper's Eve."""
        return self.capability == "ideal"

    @property
    def limited(self) -> bool:
        """Whether her power is capped, and her channel only estimated."""
        return self.capability == "limited"

    @model_validator(mode="after")
    def _check_transmitter(self) -> Self:
        if self.transmit_antennas and self.capability == "ideal":
            raise ValueError('an ideal Eve has no transmitter; with transmit_antennas, set capability = "over-the-air"')
        if self.senders > self.antennas:
            raise ValueError(f"transmit_antennas are among her antennas, so raise antennas to {self.senders}")
        return self

    @property
    def senders(self) -> int:
        """Her own antennas from which she sends."""
        return self.transmit_antennas or self.antennas

    @model_validator(mode="before")
    @classmethod
    def _one_of_each_pair(cls, keys: Any) -> Any:
        for rho, distance in RIVAL_KEYS.items():
            if isinstance(keys, dict) and keys.get(distance) is not None:
                if keys.get(rho) is not None:
                    raise ValueError(f"give {rho} or {distance}, not both")
                keys = {**keys, rho: None}
            elif isinstance(keys, dict) and keys.get(rho, 0) is None:
                keys = {key: value for key, value in keys.items() if key != rho}
        return keys


class Impairments(Section):
    """What Bob's receiver does to each packet, whoever sent it. The detectors and the limit allow for it."""

    random_phase: bool = Field(False, description="A phase, uniform on the circle.")
    phase_per_antenna: bool = Field(False, description="A separate such phase on each of the receiver's antennas.")
    timing_offset_ns: float = Field(
        0.0,
        ge=0,
        le=1e6,
        description="A delay, uniform within ± this. About 25 fits Intel cards, and about 200 Nexmon ones.",
    )
    gain_std_db: float = Field(0.0, ge=0, le=20, description="A gain, normal in dB with this deviation.")
    at_eve: bool = Field(
        False,
        description="Eve's receiver has them too. That shows in z of `link_frames` and of impaired exports. "
        "Studies assume that she removes them exactly.",
    )

    @property
    def active(self) -> bool:
        """Whether any is on."""
        return bool(self.random_phase or self.phase_per_antenna or self.timing_offset_ns or self.gain_std_db)


class Payload(Section):
    """A message after the pilots: one 5G LDPC code word, sent as one stream per antenna of Alice's."""

    modulation: Literal["none", "QPSK", "16-QAM", "64-QAM", "256-QAM"] = Field(
        "none", description="`none` sends no message."
    )
    code_rate: float = Field(0.5, ge=1 / 3, le=0.9, description="Information bits per coded bit.")
    symbols: int = Field(4, ge=1, le=64, description="OFDM data symbols, each on all subcarriers.")
    frames: int = Field(2000, ge=1, le=10**7, description="Frames to decode, beside `test_frames`.")

    @property
    def bits_per_symbol(self) -> int:
        """0 without a payload."""
        return {"none": 0, "QPSK": 2, "16-QAM": 4, "64-QAM": 6, "256-QAM": 8}[self.modulation]


class LinkSpec(Section):
    """All that the link needs to know of a scenario."""

    channel: Channel = Channel()
    ofdm: Ofdm = Ofdm()
    protocol: Protocol = Protocol()
    alice: Node = Node()
    bob: Bob = Bob()
    eve: Eve = Eve()
    impairments: Impairments = Impairments()
    payload: Payload = Payload()

    @model_validator(mode="after")
    def _check_link(self) -> Self:
        if self.n > MAX_N or self.m > MAX_M:
            raise ValueError(
                f"this link has n = {self.n} and m = {self.m}, past the limit of n = {MAX_N} and m = {MAX_M}; "
                "use fewer ofdm.subcarriers or antennas"
            )
        if self.channel.model.startswith("CDL") and any(n.correlation for n in (self.alice, self.bob, self.eve)):
            raise ValueError("a CDL channel has its own spatial correlation; leave the correlation keys at 0")
        self._check_sites()
        if self.ofdm.dmrs and self.alice.antennas not in (1, 2, 4):
            raise ValueError("nr-dmrs needs 1, 2 or 4 as alice.antennas")
        if self.payload.bits_per_symbol and not 24 <= self.code_size[0] <= 8448:
            raise ValueError(
                f"the payload has {self.code_size[0]} information bits, but a code word takes 24 to 8448; "
                "change payload.symbols"
            )
        return self

    def _check_sites(self) -> None:
        if (self.bob.receivers > 1 or any(self.bob.receiver_gains_db)) and not self.channel.gaussian:
            raise ValueError(f"bob.receivers and their gains need a Gaussian channel, not {self.channel.model}")
        if any(self.bob.receiver_gains_db) and self.channel.k_factor_db is not None:
            raise ValueError("bob.receiver_gains_db is for channels without k_factor_db")
        if self.bob.receivers > 1 and self.impairments.active and self.eve.correlation:
            raise ValueError("with impairments, the sites must be independent; leave eve.correlation at 0")

    @property
    def few_antennas(self) -> bool:
        """Whether `eve.transmit_antennas` are fewer than Bob's, so that she cannot make every estimate."""
        return (self.eve.transmit_antennas or math.inf) < self.bob.all_antennas

    @property
    def restricted_eve(self) -> bool:
        """Whether her radio may miss what she aims at. No limit holds for her then."""
        return self.few_antennas or self.eve.limited

    @property
    def pairs(self) -> int:
        """Of one antenna of Bob's and one of Alice's."""
        return self.bob.all_antennas * self.alice.antennas

    @property
    def n(self) -> int:
        """Length of Bob's estimate, ordered by his site and antenna, then Alice's, then subcarrier."""
        kept = len(self.ofdm.estimates if self.ofdm.estimator == "ls" else self.ofdm.frequencies)
        return self.pairs * kept

    @property
    def ls_size(self) -> int:
        """Length of Bob's LS estimate, which interpolation does not add information to."""
        return self.pairs * len(self.ofdm.estimates)

    @property
    def m(self) -> int:
        """Length of z: Eve's LS estimates of h_AE and then of h_BE."""
        return self.eve.antennas * (self.alice.antennas + self.bob.all_antennas) * len(self.ofdm.estimates)

    @property
    def rhos(self) -> tuple[float, float]:
        """rho_ae and rho_be, from distances where those are given."""

        def rho(given: float | None, distance: float | None) -> float:
            return float(j0(2 * np.pi * (distance or 0.0) / self.channel.wavelength)) if given is None else given

        eve = self.eve
        return rho(eve.rho_ae, eve.distance_to_bob_m), rho(eve.rho_be, eve.distance_to_alice_m)

    @property
    def ageing(self) -> float:
        """Correlation of a Rayleigh tap between the two phases."""
        return float(self.channel.correlation(self.protocol.delay_ms))

    @property
    def code_size(self) -> tuple[int, int]:
        """Information bits and coded bits of the payload."""
        coded = self.payload.symbols * len(self.ofdm.frequencies) * self.alice.antennas * self.payload.bits_per_symbol
        return math.ceil(coded * self.payload.code_rate), coded

    @property
    def gaussian_channel(self) -> bool:
        """Whether the channels are jointly Gaussian, so that an analytic covariance exists."""
        return self.channel.gaussian
