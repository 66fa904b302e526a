"""Accuracy studies: too long for the test suite, and each run as `python -m tools.studies.NAME`."""
