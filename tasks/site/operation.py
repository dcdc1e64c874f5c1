"""The method keys of plants that can look ahead and be planned again during the day."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field

from tasks.site import schema
from tasks.site.fields import Duration, PartOfDay

LONGEST_LOOK = timedelta(days=7)


class Method(schema.Method):
    look_ahead: Annotated[Duration, Field(le=LONGEST_LOOK)] = timedelta(0)
    """Plan so long past the horizon, such as `"1d"`, and keep only the horizon."""
    replan: PartOfDay | None = None
    """Plan the rest of the horizon again this often, such as `"1h"`, with the latest readings."""

    @property
    def replan_seconds(self) -> int | None:
        return int(self.replan.total_seconds()) if self.replan else None
