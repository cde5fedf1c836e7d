"""Many simulations at once: on this machine's cores or a Dask cluster, with results that outlast an interruption."""
