"""The theory of long enrolments, which splits into the channel's modes."""
