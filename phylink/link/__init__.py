"""The radio link: channels, pilots, estimators and Eve's transmitter.

`profiles`, `interpolation`, `analytic`, `eves_estimate`, `impairments` and `precoding` need NumPy alone.
The other modules load Sionna and TensorFlow, through `backend`.
"""
