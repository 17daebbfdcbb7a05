"""Speed, memory and calibration figures. Run one with `python -m benchmarks.NAME`, or all with `make bench`."""
