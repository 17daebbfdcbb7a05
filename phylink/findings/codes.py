"""Every kind of finding. The manual's page on findings says when each is raised, and what to do."""

from phylink.findings.finding import Code, Effect

_UNPROVED = Effect.PREDICTION | Effect.NO_GUARANTEE
_BROKEN = _UNPROVED | Effect.DOUBT | Effect.MISFIT

METHOD = Code("method", "note")
UNCODED = Code("uncoded", "note")

# Reading a file
READING = Code("reading", "note")
UNUSED_OPTION = Code("unused-option", "caveat")
UNREAD_VARIABLE = Code("unread-variable", "caveat")
NOT_PASSED_ON = Code("not-passed-on", "caveat")
UNREAD_LABELS = Code("unread-labels", "alarm", _BROKEN, "several places were read as one")
INTERLEAVED_ROWS = Code("interleaved-rows", "alarm", _BROKEN, "several streams take turns in the rows")
UNCLEAR_AXES = Code("unclear-axes", "alarm", _BROKEN, "it is unclear which axis counts frames")
ONE_ENTRY = Code("one-entry", "caveat")
ROUNDED_COVARIANCE = Code("rounded-covariance", "warning")
LOW_RANK = Code("low-rank", "warning")
LOST_EVES_CHANNEL = Code("lost-eves-channel", "alarm", Effect.NO_GUARANTEE, "z lacks Eve's own channel to Bob")
MERGED_LABELS = Code("merged-labels", "caveat")
SHARED_ENTRIES = Code("shared-entries", "caveat")
LABEL_ENTRY = Code("label-entry", "alarm", _BROKEN, "some entries hold labels")
COPIED_PACKETS = Code("copied-packets", "alarm", _BROKEN, "the packets repeat")
IMPULSE_RESPONSES = Code("impulse-responses", "alarm", _BROKEN, "the packets are impulse responses that shift")
ONE_PLACE = Code("one-place", "caveat")
NO_Z = Code("no-z", "caveat")
MISALIGNED_Z = Code("misaligned-z", "caveat")

# Checks of the Gaussian model
KNOWN_MEAN = Code("known-mean", "note")
JUNK_SUBCARRIERS = Code("junk-subcarriers", "alarm", _BROKEN, "some subcarriers hold junk")
REAL_VALUES = Code("real-values", "alarm", _BROKEN, "the values are real numbers")
EVES_OFFSETS = Code("eves-offsets", "alarm", _BROKEN, "z has a random phase, timing or gain of its own")
PACKET_OFFSETS = Code("packet-offsets", "warning", _BROKEN, "each packet has a random phase or timing")
TAILS = Code("tails", "warning", _BROKEN, "the tails are not Gaussian")
IMPROPER = Code("improper", "warning", _BROKEN, "the estimates are not circularly symmetric")
HIDDEN_MEAN = Code("hidden-mean", "warning", _BROKEN, "a random phase hides a mean")
DRIFT = Code("drift", "warning", _BROKEN, "the statistics drift")
CORRELATED_ROWS = Code("correlated-rows", "warning", _BROKEN, "successive frames are correlated")
REPEATED_CHANNELS = Code("repeated-channels", "alarm", _BROKEN, "the channels repeat")
KNOWN_OFFSETS = Code("known-offsets", "note", _BROKEN, "each packet has a random phase or timing")
REPEATED_FRAMES = Code("repeated-frames", "warning", _UNPROVED, "the frames repeat")
SURVEY = Code("survey", "note", _BROKEN, "the proof needs Gaussian channels, and a survey has too few places for that")

# A covariance from frames
_TOO_FEW = "the covariance comes from too few frames"
ESTIMATED_COVARIANCE = Code("estimated-covariance", "note", Effect.ESTIMATED)
FEW_FRAMES = Code("few-frames", "warning", Effect.NO_GUARANTEE, _TOO_FEW)
FEW_SAMPLES = Code("few-samples", "note", Effect.NO_GUARANTEE, _TOO_FEW)
SAMPLE_MEAN = Code("sample-mean", "note", Effect.NO_GUARANTEE, "its frames have a mean, which load_data allows for")
SHRUNK_COVARIANCE = Code("shrunk-covariance", "note", _UNPROVED | Effect.DOUBT, _TOO_FEW)
HELD_OUT = Code("held-out", "note", Effect.PREDICTION)
BIASED_CURVE = Code("biased-curve", "warning")
INFINITE_DIVERGENCE = Code("infinite-divergence", "warning")

# Links
DOUBTFUL_UNIT = Code("doubtful-unit", "alarm")
UNUSED_KEY = Code("unused-key", "caveat")
EVES_POSITION = Code("eves-position", "caveat")
COMB_PILOTS = Code("comb-pilots", "caveat")
NOT_GAUSSIAN = Code("not-gaussian", "caveat", _UNPROVED, "the channel model is not jointly Gaussian")
STILL_CHANNEL = Code("still-channel", "alarm", Effect.NO_GUARANTEE, "the channel stands still while the scenario moves")
ONE_TIME = Code("one-time", "caveat")
ESTIMATED_PATH_LOSS = Code("estimated-path-loss", "caveat")
MISFIT_CHANNEL = Code("misfit-channel", "alarm", _BROKEN, "the channel breaks the Gaussian model")
IMPAIRMENTS = Code("impairments", "note")
LOST_IMPAIRMENTS = Code("lost-impairments", "caveat")
LIMITED_EVE = Code("limited-eve", "caveat", Effect.PREDICTION)
EVES_REACH = Code("eves-reach", "caveat")
EVES_ANTENNAS = Code("eves-antennas", "caveat")
EVES_CHANNEL = Code("eves-channel", "caveat")

# Enrolments
_UNSPLIT = "the proof needs a Gaussian channel that splits by frequency"
_IMPAIRED = "the proof does not cover an enrolment with impairments"
NOT_SEPARABLE = Code("not-separable", "caveat", _BROKEN, _UNSPLIT)
SAMPLED_SUMMARIES = Code("sampled-summaries", "caveat", _UNPROVED, _UNSPLIT)
STEADY_LIMIT = Code("steady-limit", "caveat", Effect.NO_GUARANTEE, _IMPAIRED)
IMPAIRED_ENROLMENT = Code("impaired-enrolment", "note", Effect.NO_GUARANTEE, _IMPAIRED)
BAND_LIMITED = Code("band-limited", "note")
TRACKED = Code("tracked", "note", Effect.NO_GUARANTEE, "the proof does not cover tracked packets")
FIRST_TRY = Code("first-try", "caveat")
ONE_RECORDING = Code("one-recording", "caveat", _BROKEN, "one recording of each device is not a sample of channels")

# Detectors and their rates
FEW_COPIES = Code("few-copies", "warning")
WEAK_SEARCH = Code("weak-search", "alarm")
SOME_ATTACKS = Code("some-attacks", "caveat")
SEVERAL_PROTOCOLS = Code("several-protocols", "caveat")
ADAPTED_SCORE = Code("adapted-score", "caveat")
TRAINING = Code("training", "caveat")
SIGNS_AS_SCORES = Code("signs-as-scores", "alarm")
IGNORES_X = Code("ignores-x", "alarm")
UNSTATED_INPUT = Code("unstated-input", "alarm")
MISFIT_DETECTOR = Code("misfit-detector", "alarm")
TWO_SCORES = Code("two-scores", "warning")
UNUSED_GRADIENT = Code("unused-gradient", "caveat")
OTHER_ORDER = Code("other-order", "caveat")
LIKE_A_BUILT_IN = Code("like-a-built-in", "note")
REVERSED_SIGN = Code("reversed-sign", "alarm")
UNTRUSTED_SCORE = Code("untrusted-score", "alarm")
PREDICTED_THRESHOLD = Code("predicted-threshold", "alarm")
TIED_SCORES = Code("tied-scores", "warning")
MISSED_ALPHA = Code("missed-alpha", "warning")
FEW_RECORDINGS = Code("few-recordings", "warning")
BELOW_THE_CURVE = Code("below-the-curve", "warning")
UNRESOLVED_BETA = Code("unresolved-beta", "warning")
IMPRECISE_BETA = Code("imprecise-beta", "warning")
UNSAMPLED_ATTACK = Code("unsampled-attack", "caveat")
SAMPLED_BLACK_BOX = Code("sampled-black-box", "note")
LOUD_ATTACK = Code("loud-attack", "note")
UNREACHABLE_TARGET = Code("unreachable-target", "note")
NO_GUARANTEE = Code("no-guarantee", "note")

# Sweeps and design questions
RANGE_ORDER = Code("range-order", "alarm")
SKIPPED_TASK = Code("skipped-task", "caveat")
FAILED_POINT = Code("failed-point", "warning")
DISAGREEMENT = Code("disagreement", "warning")
FORMER_SCENARIO = Code("former-scenario", "caveat")
OTHER_VERSION = Code("other-version", "caveat")
MIXED_VERSIONS = Code("mixed-versions", "alarm")
UNCONFIRMED = Code("unconfirmed", "note")

BY_NAME = {code.name: code for code in list(globals().values()) if isinstance(code, Code)}
BEFORE_THE_ANSWER = (ONE_PLACE.name, UNTRUSTED_SCORE.name, SIGNS_AS_SCORES.name)
"""These say why there can be no true answer, so they come first."""
