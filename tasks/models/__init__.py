"""The one table of plant models. Each is imported only when a site asks for it."""

# The package that holds each model's `MODEL`, `site.py` and `example.toml`.
MODELS: dict[str, str] = {
    "turbine": "tasks.models.turbine",
    "microgrid": "tasks.models.microgrid",
    "district": "tasks.models.district",
    "hydrothermal": "tasks.models.hydrothermal",
}
