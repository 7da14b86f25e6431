"""The language of outputs: subgroups, thresholds, recall periods, earlier visits and adjusted ratios."""
