"""What models are assembled from: people, exposures and conditions, partnerships, sex and HIV."""
