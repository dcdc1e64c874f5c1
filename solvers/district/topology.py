"""Build the two networks from lists of parts, and name any part that cannot be right."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

from solvers.arrays import Floats
from solvers.errors import PlantError
from solvers.parts import require_known

MASS_TOLERANCE = 0.02  # published tables round their flows


def radial_order(
    buses: Sequence[str], lines: Sequence[tuple[str, str]], root: str
) -> list[tuple[int, int, int]]:
    """From the root outwards: each bus's row, its parent's place in this list, and its line's row."""
    require_known("bus", buses, lines, "line")
    if root not in buses:
        raise PlantError(f"the grid's bus {root} is not listed")
    graph = nx.MultiGraph()
    graph.add_nodes_from(buses)
    graph.add_edges_from((*line, row) for row, line in enumerate(lines))
    for bus in sorted(set(buses) - nx.node_connected_component(graph, root)):
        raise PlantError(f"bus {bus} is not connected to the grid at bus {root}. Add its line")
    if not nx.is_tree(graph):
        loop = ", ".join(edge[0] for edge in nx.find_cycle(graph))
        raise PlantError(
            f"the lines through buses {loop} form a loop. A feeder is radial: open one"
        )
    row = {bus: n for n, bus in enumerate(buses)}
    place = {root: 0}
    order = [(buses.index(root), 0, -1)]
    for parent, bus in nx.bfs_edges(graph, root):
        place[bus] = len(order)
        order.append((row[bus], place[parent], next(iter(graph[parent][bus]))))
    return order


def flow_order(nodes: Sequence[str], pipes: Sequence[tuple[str, str]]) -> list[int]:
    """The nodes' rows, upstream first."""
    require_known("node", nodes, pipes, "pipe")
    graph = nx.DiGraph(list(pipes))
    graph.add_nodes_from(nodes)
    for node in sorted(set(nodes) - max(nx.weakly_connected_components(graph), key=len)):
        raise PlantError(
            f"node {node} is not connected to the rest of the heat network. Add its pipe"
        )
    if not nx.is_directed_acyclic_graph(graph):
        circle = ", ".join(edge[0] for edge in nx.find_cycle(graph))
        raise PlantError(f"the supply flows in a circle through nodes {circle}. Reverse a pipe")
    return [nodes.index(node) for node in nx.topological_sort(graph)]


def require_mass_balance(nodes: Sequence[str], arriving: Floats, leaving: Floats) -> None:
    for node in np.flatnonzero(~np.isclose(arriving, leaving, rtol=MASS_TOLERANCE)).tolist():
        raise PlantError(
            f"node {nodes[node]} receives {arriving[node]:g} kg/s but passes on {leaving[node]:g}. "
            "Correct its flow or that of its pipes"
        )
