"""Estimate the decay of W beside the other parameters, by ML or by adjusted scores."""
