"""Padded tables of people and pairs, and how they are stored."""
