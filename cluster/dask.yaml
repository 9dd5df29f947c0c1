# Dask settings for a cluster that runs rscc. Point DASK_CONFIG at this file, on the scheduler and the workers.
distributed:
  scheduler:
    allowed-failures: 0  # rscc retries a dead worker's tasks itself
    worker-ttl: null  # a busy machine is no reason to give up a worker
  worker:
    profile:
      enabled: false
    memory:  # workers hold no results, so there is nothing to spill
      target: false
      spill: false
      pause: false
