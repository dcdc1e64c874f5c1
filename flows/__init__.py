"""When things run: Prefect flows, deployments and the command line."""

from flows.environment import DEFAULTS, set_defaults

set_defaults(DEFAULTS)
