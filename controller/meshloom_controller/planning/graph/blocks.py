"""Biconnected blocks: the parts of a mesh that no single link or node can split."""

from collections.abc import Iterable, Sequence


def blocks_of(neighbours: Sequence[Iterable[int]]) -> list[dict[int, int]]:
    """Return, for each node and each of its neighbours, a number for the block that their link is in.

    A block of one link is a bridge. A node with links in several blocks is the only way between those.
    """
    depth, low = [0] * len(neighbours), [0] * len(neighbours)
    blocks: list[dict[int, int]] = [{} for _ in neighbours]
    open_links: list[tuple[int, int]] = []
    count = 0
    for root in range(len(neighbours)):
        path = [] if depth[root] else [(root, iter(neighbours[root]), 0)]
        depth[root] = depth[root] or 1
        while path:
            node, others, first_link = path[-1]
            other = next(others, None)
            if other is None:
                path.pop()
                parent = path[-1][0] if path else node
                low[parent] = min(low[parent], low[node])
                if path and low[node] >= depth[parent]:
                    for a, b in open_links[first_link:]:
                        blocks[a][b] = blocks[b][a] = count
                    del open_links[first_link:]
                    count += 1
            elif not depth[other]:
                depth[other] = low[other] = depth[node] + 1
                path.append((other, iter(neighbours[other]), len(open_links)))
                open_links.append((node, other))
            elif depth[other] < depth[node] - 1:
                low[node] = min(low[node], depth[other])
                open_links.append((node, other))
    return blocks
