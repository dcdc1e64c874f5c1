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


def tree_flows(
    nodes: Sequence[str], pipes: Sequence[tuple[str, str]], source: str, load_kg_s: Floats
) -> tuple[list[tuple[str, str]], Floats]:
    """Each pipe turned away from the source, and the flow that the loads beyond it take."""
    require_known("node", nodes, pipes, "pipe")
    graph = nx.MultiGraph(list(pipes))
    graph.add_nodes_from(nodes)
    if source not in nodes or not nx.is_tree(graph):
        raise PlantError(
            f"flows follow from the loads only on a tree that joins every node to node {source}. "
            "Correct the pipes, or give 'mass_flow_kg_s' in both tables"
        )
    beyond, outwards = dict(zip(nodes, load_kg_s, strict=True)), list(nx.bfs_edges(graph, source))
    for near, far in reversed(outwards):
        beyond[near] += beyond[far]
    known = set(outwards)
    turned = [pipe if pipe in known else (pipe[1], pipe[0]) for pipe in pipes]
    for _, far in (pipe for pipe in turned if not beyond[pipe[1]]):
        raise PlantError(f"no load lies beyond node {far}, so no water would flow. Remove its pipe")
    return turned, np.array([beyond[far] for _, far in turned])


def require_total_balance(source_kg_s: float, load_kg_s: float) -> None:
    """Joints that are each nearly right can still add up to water, and heat, from nowhere."""
    if not np.isclose(source_kg_s, load_kg_s, rtol=MASS_TOLERANCE):
        raise PlantError(
            f"the sources give {source_kg_s:g} kg/s but the loads take {load_kg_s:g}. Correct the flows"
        )


def require_mass_balance(nodes: Sequence[str], arriving: Floats, leaving: Floats) -> None:
    for node in np.flatnonzero(~np.isclose(arriving, leaving, rtol=MASS_TOLERANCE)).tolist():
        raise PlantError(
            f"node {nodes[node]} receives {arriving[node]:g} kg/s but passes on {leaving[node]:g}. "
            "Correct its flow or that of its pipes"
        )
