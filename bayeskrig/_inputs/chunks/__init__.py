"""Work that dask spreads over threads or a cluster: chunks of maps, batches of draws, folds."""
