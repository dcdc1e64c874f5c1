"""A district site as the solver's plant."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from solvers import district as solver
from solvers.errors import PlantError
from tasks.errors import suggest
from tasks.models.district.networks import read_feeder, read_heat_network
from tasks.models.district.site import Battery, Chp, HeatPump, Site, Tank
from tasks.site.equipment import limit


def build_plant(site: Site, folder: Path) -> solver.District:
    feeder, load_kva = read_feeder(folder, site.feeder)
    network, heat_kw = read_heat_network(folder, site.heat_network)
    series = site.disturbances
    bus_load = _shares(load_kva, feeder.buses, site.feeder.metered, "power", series)
    for plant in site.solar:
        bus_load[_place("solar", "bus", plant.bus, feeder.buses), series.index(plant.series)] -= (
            plant.share
        )
    node_load = _shares(heat_kw, network.nodes, site.heat_network.metered, "heat", series).real
    for node in np.flatnonzero(node_load.any(axis=1) & (network.load_kg_s == 0)):
        raise PlantError(f"node {network.nodes[node]} has a series but no flow of its own")
    units: list[Chp | HeatPump] = [*site.chp, *site.heat_pump]
    stores: list[Battery | Tank] = [*site.battery, *site.heat_store]
    return solver.District(
        feeder,
        network,
        tuple(_unit(unit, feeder, network) for unit in units),
        tuple(_store(store, feeder, network) for store in stores),
        tuple(series),
        bus_load,
        node_load,
        final_supply_c=initial_water_c(site, network)[0],
        import_kw=limit(site.grid.max_import_kw),
        export_kw=limit(site.grid.max_export_kw),
        grid_kvar=limit(site.grid.max_kvar),
        weights=tuple(site.feedback.model_dump().values()),
    )


def initial_water_c(site: Site, network: solver.HeatNetwork) -> tuple[float, float]:
    given = site.heat_network
    return given.initial_supply_c or float(
        network.supply_c.mean()
    ), given.initial_return_c or float(network.return_c.mean())


def _shares(
    listed: np.ndarray,
    places: Sequence[str],
    metered: dict[str, str],
    usual: str,
    series: list[str],
) -> np.ndarray:
    """Each series is spread over its places in proportion to their listed loads."""
    owner = np.full(len(places), series.index(usual))
    for place, name in metered.items():
        owner[_place("metered", "place", place, places)] = series.index(name)
    shares = np.zeros((len(places), len(series)), complex)
    for number in set(owner):
        if (total := listed[owner == number].real.sum()) <= 0:
            raise PlantError(
                f"the places that follow series '{series[number]}' list no load to share it by"
            )
        shares[owner == number, number] = listed[owner == number] / total
    return shares


def _place(owner: str, kind: str, name: object, places: Sequence[str]) -> int:
    if str(name) not in places:
        raise PlantError(f"{owner}: there is no {kind} '{name}'. {suggest(str(name), places)}")
    return places.index(str(name))


def _source(part: Chp | HeatPump | Tank, network: solver.HeatNetwork) -> int:
    sources = [name for name, flow in zip(network.nodes, network.source_kg_s, strict=True) if flow]
    return network.nodes.index(sources[_place(part.name, "source node", part.node, sources)])


def _unit(unit: Chp | HeatPump, feeder: solver.Feeder, network: solver.HeatNetwork) -> solver.Unit:
    figures = unit.model_dump(exclude={"bus", "node", "cop"}, exclude_none=True)
    if isinstance(unit, HeatPump):
        figures |= {"is_pump": True, "heat_ratio": unit.cop}
    return solver.Unit(
        bus=_place(unit.name, "bus", unit.bus, feeder.buses), node=_source(unit, network), **figures
    )


def _store(
    store: Battery | Tank, feeder: solver.Feeder, network: solver.HeatNetwork
) -> solver.Store:
    if (
        not store.min_kwh <= store.start_kwh <= store.capacity_kwh
        or store.min_kwh == store.capacity_kwh
    ):
        raise PlantError(
            f"{store.name}: 'initial_kwh' must lie between 'min_kwh' and a greater 'capacity_kwh'"
        )
    holds_heat = isinstance(store, Tank)
    place = (
        _source(store, network)
        if isinstance(store, Tank)
        else _place(store.name, "bus", store.bus, feeder.buses)
    )
    figures = {"final_kwh": store.start_kwh} | store.model_dump(
        exclude={"bus", "node", "initial_kwh"}, exclude_none=True
    )
    return solver.Store(place=place, holds_heat=holds_heat, **figures)
