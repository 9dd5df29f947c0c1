"""The validated plan of a study, and one macroreplication of it. No Dask, and no Zarr."""
