"""The stages of the pipeline. Each is a plain function: data in, data out."""
