"""Slow libraries are imported where they are used, which may be on any worker thread."""

import threading

# Hold this for such an import. Two libraries that share a package can otherwise deadlock.
one_at_a_time = threading.RLock()
