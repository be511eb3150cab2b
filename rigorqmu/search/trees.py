"""The record of how a search divided its boxes, for proofs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np


class Tree:
    """Node 0 is the whole box. A node that is given no step and no label is the leaf "."."""

    def __init__(self) -> None:
        self.size = 1
        self._steps: dict[int, tuple[str, tuple[int, ...]]] = {}

    def _new(self, count: int) -> np.ndarray:
        self.size += count
        return np.arange(self.size - count, self.size)

    def split(self, nodes: np.ndarray, along: np.ndarray) -> np.ndarray:
        """Record splits. Returns the nodes of all first halves, then of all second halves."""
        halves = self._new(2 * len(nodes))
        for node, axis, pair in zip(
            nodes.tolist(), along.tolist(), halves.reshape(2, -1).T.tolist()
        ):
            self._steps[node] = f"s{axis}", tuple(pair)
        return halves

    def narrow(self, nodes: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """Record monotonicity steps; `faces` is [input, box], -1 or 1 for a lower or upper face."""
        children = self._new(len(nodes))
        for node, child, signs in zip(nodes.tolist(), children.tolist(), faces.T.tolist()):
            token = "".join(
                f"{'u' if sign > 0 else 'l'}{k}" for k, sign in enumerate(signs) if sign
            )
            self._steps[node] = "m" + token, (child,)
        return children

    def label(self, nodes: np.ndarray, token: str) -> None:
        self._steps.update(dict.fromkeys(nodes.tolist(), (token, ())))

    def walk(self, root: int = 0) -> Iterator[tuple[int, str]]:
        """The nodes from `root` down with their tokens, each before its children."""
        stack = [root]
        while stack:
            token, children = self._steps.get(node := stack.pop(), (".", ()))
            stack.extend(children[::-1])
            yield node, token

    def tokens(self) -> Iterator[str]:
        return (token for _, token in self.walk())

    def text(self) -> str:
        return "".join(self.tokens())
