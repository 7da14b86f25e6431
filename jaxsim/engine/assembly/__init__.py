"""Models that are assembled from parts: what a part declares, and how the parts are ordered and stepped."""
