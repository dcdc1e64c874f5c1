"""What a backfill or a sweep is asked to do."""

from datetime import date
from typing import NamedTuple


class Request(NamedTuple):
    """The fields are in the order of the Prefect flows' parameters."""

    first: date
    last: date
    methods: list[str] | None = None  # by default all
    is_independent: bool = False  # each date starts from the site file's initial state
    threads: int | None = None
    dask: str | None = None
    warehouse: str | None = None
