"""Building detectors, setting thresholds, planning attacks and counting, on any source of frames."""
