"""What the radios do: pilots, estimators, impairments, Eve's transmitter and the payload."""
