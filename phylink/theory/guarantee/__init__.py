"""The proofs that no attack gets β above some value."""
