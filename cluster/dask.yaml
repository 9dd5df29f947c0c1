# Dask settings for a cluster that runs rscc. Point DASK_CONFIG at this file, on the scheduler and the workers.
distributed:
  scheduler:
    allowed-failures: 0  # rscc retries a dead worker's tasks itself, and finds the one that crashes
    worker-ttl: null  # a compiled simulator may hold the GIL for hours
  worker:
    daemon: false  # a simulator may start processes
    profile:
      enabled: false
    memory:  # workers hold no results, so there is nothing to spill, and a paused one would never go on
      target: false
      spill: false
      pause: false
