"""The Monte Carlo study behind docs/validation.md. Run ``python -m validation --help``."""
