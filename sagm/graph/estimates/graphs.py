"""The within-plot, between-plot and spatial chain graphs."""

from collections.abc import Iterable

import networkx as nx
import pandas as pd

from sagm.graph.model.labels import Labels
from sagm.runtime.errors import InputError, check_choice, listing, unknown_name

_ATTRIBUTES = ["kind", "mean", "sd", "lower", "upper", "standardised", "clear", "role"]


def graph(labels: Labels, effects: pd.DataFrame, kind: str) -> "nx.Graph[tuple[str, str]]":
    """Nodes are (category, trait). The chain graph holds each within edge in both directions."""
    check_choice("graph", kind, ("chain", "within", "between"))
    sided = "side" in effects  # Two traits then have an edge for each side.
    between = nx.MultiDiGraph if sided else nx.DiGraph
    result = {"chain": nx.MultiDiGraph, "within": nx.Graph, "between": between}[kind]()
    for category in labels.categories:
        for trait in labels.names(category):
            result.add_node(
                (category, trait),
                category=category,
                trait=trait,
                label=labels.trait(category, trait),
            )
    for row in effects[effects["selected"]].to_dict("records"):
        ends = (row["from_category"], row["from_trait"]), (row["to_category"], row["to_trait"])
        attributes = {name: row[name] for name in _ATTRIBUTES + ["side"] * sided}
        if kind in ("chain", row["kind"]):
            result.add_edge(*ends, **attributes)
        if kind == "chain" and row["kind"] == "within":
            result.add_edge(*ends[::-1], **attributes)
    return result


def graphml(found: "nx.Graph[tuple[str, str]]") -> str:
    """Node ids are n0, n1, ...; the names are attributes, where any text is safe."""
    numbered = nx.relabel_nodes(found, {node: f"n{at}" for at, node in enumerate(found)})
    if numbered.is_multigraph():  # Edge ids must be unique in the whole file.
        edges = [
            (a, b, f"e{at}", data) for at, (a, b, data) in enumerate(numbered.edges(data=True))
        ]
        numbered.clear_edges()
        numbered.add_edges_from(edges)
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n' + "\n".join(nx.generate_graphml(numbered)) + "\n"
    )


def separated(
    within: "nx.Graph[tuple[str, str]]", labels: Labels, category: str, *sets: str | Iterable[str]
) -> bool:
    """Whether every path from the first set of traits to the second passes through the third."""
    check_choice("category", category, labels.categories)
    traits = labels.names(category)
    a, b, given = ({names} if isinstance(names, str) else set(names) for names in sets)
    for name in a | b | given:
        if name not in traits:
            raise unknown_name("Unknown trait", name, traits)
    if shared := (a & b) | ((a | b) & given):
        raise InputError(f"{listing(sorted(shared))} is in two of the sets. Put each trait in one.")
    if not a or not b:
        raise InputError("Name at least one trait on each side.")
    rest = within.subgraph((category, trait) for trait in traits if trait not in given)
    return not any(nx.has_path(rest, (category, x), (category, y)) for x in a for y in b)
