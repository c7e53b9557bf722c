"""HDF5 files: results, checkpoints and the cache of local optima."""
