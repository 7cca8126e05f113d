"""Lags, leads and differences over time, within a panel's units."""
