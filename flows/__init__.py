"""When things run: Prefect flows, deployments and the command line."""

import tasks  # noqa: F401  (keeps the first release's module paths importable)
from flows.runtime.environment import DEFAULTS, set_defaults

set_defaults(DEFAULTS)
