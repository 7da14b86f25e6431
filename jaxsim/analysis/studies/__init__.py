"""Cohort studies: the same people, surveyed again and again."""
