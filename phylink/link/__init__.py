"""The radio link: channels, pilots, estimators and Eve's transmitter.

`fading`, `standard_channels`, `sounding`, `payload`, `transmitter` and `simulator` load Sionna and TensorFlow, through
`backend`. The other modules need NumPy alone.
"""
