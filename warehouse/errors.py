"""What can go wrong with a warehouse."""


class WarehouseError(Exception):
    """The file cannot be read or written just now. What it held is intact."""


class BadRequestError(WarehouseError):
    """The path or the query is wrong, so trying again will not help."""
