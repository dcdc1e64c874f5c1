"""`[retention]`: how long files beside the warehouse are kept. The warehouse is never pruned."""

from tasks.site.fields import Duration, Section


class Retention(Section):
    exports: Duration | None = None
    """Remove schedules whose date is longer ago than this, such as `"30d"`. By default never."""
    reports: Duration | None = None
    """The same for reports. A range's or a sweep's counts from when it was written."""
    cache: Duration | None = None
    """The same for downloads and parsed files, from when each was written."""
