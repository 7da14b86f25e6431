"""The weights that carry derivatives: a person's ledgers of scores, and what passes through partners."""
