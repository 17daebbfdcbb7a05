"""A tracker's closed loop: its threshold, its false alarms over time, and the takeover."""
