"""Scenarios, tables, results and pages: the only part that touches files."""
