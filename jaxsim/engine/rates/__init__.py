"""Rates that differ between people: a trait times a list of effects."""
