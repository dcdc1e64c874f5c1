"""The stages of the pipeline. Each is a plain function: data in, data out."""

from tasks.moved import keep_old_paths

keep_old_paths()
