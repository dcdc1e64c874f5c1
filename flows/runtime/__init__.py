"""Where work runs: Prefect's server, runner, task runs and artifacts; threads and Dask."""
