"""The DOT language, as far as it says which nodes and edges there are.

pydot takes milliseconds for each edge, and leaves defaults and subgraphs for its caller to apply.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from bethemesh.errors import InputError, quote
from bethemesh.topology.draft import Reading
from bethemesh.topology.limits import MAX_CONFLICTS, MAX_VERTICES, check_depth, check_size

Settings = dict[str, str]

GAP = r"(?:\s++|//.*+|/\*(?s:.*?)\*/|#.*+)*+"
_TOKEN = re.compile(
    GAP + r'(?:"(?P<quoted>(?:[^"\\]++|\\(?s:.))*+)"|(?P<html><(?:[^<>]++|<[^<>]*+>)*+>)'
    r"|(?P<mark>->|--|[][{};,=:+])|(?P<word>-?[\w.\x80-\U0010ffff]++)|(?P<other>.|\Z))"
)
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}


class Token(NamedTuple):
    kind: str
    """"id", a keyword or mark itself, or "" at the end."""
    text: str
    offset: int


class Graph:
    """Parses one graph as it is made."""

    def __init__(self, text: str, reading: Reading) -> None:
        self.nodes: dict[str, Settings] = {}
        self.edges: list[tuple[str, str, Settings]] = []
        self.subgraphs: dict[str, dict[str, None]] = {}
        self._text, self._reading = text, reading
        self._tokens = _tokens(text)
        self._next = next(self._tokens)
        self._skip("strict")
        self.directed = self._skip("digraph")
        if not self.directed:
            self._take("graph")
        self.name = self._id() if self._next.kind == "id" else ""
        self._block({"node": {}, "edge": {}, "graph": {}}, depth=1)
        self._skip(";")
        if self._next.kind in ("graph", "digraph", "strict"):
            raise self._error("a second graph starts here. Save each on its own.")
        self._take("")

    def _error(self, problem: str) -> InputError:
        line = self._text.count("\n", 0, self._next.offset) + 1
        return self._reading.error(problem, f"line {line}")

    def _skip(self, kind: str) -> bool:
        if found := self._next.kind == kind:
            self._next = next(self._tokens, self._next)
        return found

    def _take(self, kind: str) -> str:
        text = self._next.text
        if not self._skip(kind):
            found = quote(text) if text else "end"
            raise self._error(
                f"not valid DOT (unexpected {found}). Put ids in quotes, and close each bracket."
            )
        return text

    def _id(self) -> str:
        text = self._take("id")
        while self._skip("+"):
            text += self._take("id")
        return text

    def _block(self, outer: dict[str, Settings], depth: int) -> dict[str, None]:
        """Read statements between braces, and return the nodes that they name."""
        check_depth(self._reading.source, depth)
        defaults, members = dict(outer), dict[str, None]()
        self._take("{")
        while not self._skip("}"):
            if (kind := self._next.kind) in defaults:
                self._take(kind)
                defaults[kind] = defaults[kind] | self._settings()
            elif not self._skip(";"):
                members |= self._statement(defaults, depth)
        return members

    def _statement(self, defaults: dict[str, Settings], depth: int) -> dict[str, None]:
        chain = [self._operand(defaults, depth)]
        while self._skip("->") or self._skip("--"):
            chain.append(self._operand(defaults, depth))
        settings, source = self._settings(), self._reading.source
        for name in chain[0] if len(chain) == 1 and settings else ():
            self.nodes[name] = self.nodes[name] | settings
        settings = defaults["edge"] | settings
        for tails, heads in pairwise(chain):
            count = len(self.edges) + len(tails) * len(heads)
            check_size(source, count / 2, MAX_CONFLICTS, "edges")
            self.edges += ((u, v, settings) for u in tails for v in heads)
        check_size(source, len(self.nodes), MAX_VERTICES, "vertices")
        return {name: None for names in chain for name in names}

    def _operand(self, defaults: dict[str, Settings], depth: int) -> dict[str, None]:
        if self._skip("subgraph") or self._next.kind == "{":
            title = self._id() if self._next.kind == "id" else ""
            members = self.subgraphs.setdefault(title, {}) if title else {}
            if self._next.kind == "{":
                members |= self._block(defaults, depth + 1)
            return members
        names: dict[str, None] = {}
        while not names or self._skip(","):
            name = self._id()
            if self._skip("="):  # a setting of the graph
                self._id()
                break
            while self._skip(":"):  # a port
                self._id()
            self.nodes.setdefault(name, defaults["node"])
            names[name] = None
        return names

    def _settings(self) -> Settings:
        settings = {}
        while self._skip("["):
            while not self._skip("]"):
                key = self._id()
                settings[key] = self._id() if self._skip("=") else "true"
                if not self._skip(","):
                    self._skip(";")
        return settings


def _tokens(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        group = match.lastgroup or "other"
        word, offset = match[group], match.start(group)
        if group == "quoted":
            yield Token("id", word.replace("\\\n", "").replace('\\"', '"'), offset)
        elif group == "html":
            yield Token("id", word[1:-1], offset)
        elif group == "word":
            yield Token(word.lower() if word.lower() in _KEYWORDS else "id", word, offset)
        else:
            yield Token(word, word, offset)
