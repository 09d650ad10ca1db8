"""Dividing any tree's scenarios into bundles of whole subtrees."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

Bundle = list[int]
Paths = Sequence[Sequence[Hashable]]  # Each scenario's nodes, from the root down.


def split(paths: Paths, bundle: Bundle, size: int) -> list[Bundle]:
    """Bundles of at most `size` scenarios, each made of whole subtrees that hang from one node."""
    if len(bundle) <= size:
        return [bundle]
    subtrees = branches(paths, bundle)
    parts = [part for subtree in subtrees if len(subtree) > size for part in split(paths, subtree, size)]
    return sorted(parts + joined([subtree for subtree in subtrees if len(subtree) <= size], size))


def branches(paths: Paths, bundle: Bundle) -> list[Bundle]:
    """The bundle, divided at the first stage where its scenarios part."""
    parts, depth = [bundle], 0
    while len(parts) == 1 and len(bundle) > 1:
        depth += 1
        parts = divided(paths, bundle, depth)
    return parts


def divided(paths: Paths, bundle: Bundle, depth: int) -> list[Bundle]:
    """By the node at that depth. A scenario whose path has ended stands alone."""
    parts: dict[Hashable, Bundle] = defaultdict(list)
    for index in bundle:
        parts[paths[index][depth] if depth < len(paths[index]) else (index,)].append(index)
    return list(parts.values())


def joined(parts: list[Bundle], size: int) -> list[Bundle]:
    """Neighbours together, up to `size` scenarios."""
    bundles: list[Bundle] = []
    for part in parts:
        if bundles and len(bundles[-1]) + len(part) <= size:
            bundles[-1] += part
        else:
            bundles.append(list(part))
    return bundles
