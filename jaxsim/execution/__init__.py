"""Running jobs: compiled programs, batches, threads, devices, memory and Dask."""
