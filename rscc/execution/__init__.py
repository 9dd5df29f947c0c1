"""Running tasks on a Dask client, or in this process. Nothing here knows what the tasks compute."""
