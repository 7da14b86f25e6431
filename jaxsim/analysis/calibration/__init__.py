"""Fitting parameters to targets, with residuals from the exact model."""
