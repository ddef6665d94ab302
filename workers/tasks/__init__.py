"""The stages of a job as Dask tasks: the files, the store and the worker that they run with."""
