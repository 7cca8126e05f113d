"""Times spsmodels beside spreg and spatialreg. Run ``python -m benchmarks --help``."""
