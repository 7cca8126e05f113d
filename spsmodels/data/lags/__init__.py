"""Lags, leads and differences over time, within a panel's units, and lags that users make."""
