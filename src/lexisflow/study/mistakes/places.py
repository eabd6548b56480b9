"""Where in the text of a study a key, or a name that a message quotes, stands."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from lexisflow.core.errors import suggested
from lexisflow.study.problems import Problem

#: Messages put the user's names in quotes, and keys in backticks.
_MENTION = re.compile(r"(?<!\w)'(.+?)'(?!\w)|`(\w+)[`:]")


@dataclass(frozen=True)
class Entry:
    """A value, and the key that it stands under, if any."""

    key: Node | None
    value: Node

    def scalars(self) -> Iterator[ScalarNode]:
        """The keys and plain values within it, in order, and last its own key."""
        waiting, seen = [*filter(None, [self.key]), self.value], set()
        while waiting:
            if (node := waiting.pop()) in seen:
                continue
            seen.add(node)
            if isinstance(node, ScalarNode):
                yield node
            elif isinstance(node, MappingNode):
                waiting += reversed([part for pair in node.value for part in pair])
            else:
                waiting += reversed(node.value)


def entries(node: Node) -> dict[str, Entry]:
    """What a mapping holds by key, with what `<<` merges in, or a list by number."""
    if isinstance(node, SequenceNode):
        return {str(index): Entry(None, item) for index, item in enumerate(node.value)}
    pairs = node.value if isinstance(node, MappingNode) else ()
    own = {str(key.value): Entry(key, value) for key, value in pairs}
    return (entries(own["<<"].value) if "<<" in own else {}) | own


def descend(entry: Entry, path: str) -> tuple[Entry, str]:
    """The deepest entry on a dotted path, and the rest of the path. A key may itself hold dots."""
    while path:
        inner = entries(entry.value)
        if known := [name for name in inner if f"{path}.".startswith(f"{name}.")]:
            name = max(known, key=len)
            entry, path = inner[name], path[len(name) + 1 :]
        elif len(longer := [name for name in inner if name.startswith(f"{path}.")]) == 1:
            return inner[longer[0]], ""
        else:
            break
    return entry, path


def word(name: str) -> re.Pattern[str]:
    """What finds `name` where it is no part of a longer word."""
    return re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")


@dataclass(frozen=True)
class Mistake:
    """A problem, in the text that has it."""

    problem: Problem
    text: str
    #: What the study's paths are relative to.
    folder: Path

    @cached_property
    def root(self) -> Entry | None:
        """The whole study, unless the text cannot be read as keys and values."""
        if self.problem.line is not None:
            return None
        try:
            node = yaml.compose(self.text, yaml.BaseLoader)
        except yaml.YAMLError:
            return None
        return Entry(None, node) if isinstance(node, MappingNode) else None

    @cached_property
    def entry(self) -> Entry | None:
        """The entry that the problem is about, or else the nearest one around it."""
        return self.root and descend(self.root, self.problem.path)[0]

    @cached_property
    def mentions(self) -> list[str]:
        """The names in the message. The one at fault is most often its first sentence's last."""
        first, *others = re.split(r"(?<=[.?]) (?=[A-Z])", self.problem.text)
        if first.endswith(("is missing.", "a list.", "a single value.")):
            return []
        found = [*reversed(_MENTION.findall(first)), *_MENTION.findall(" ".join(others))]
        names = (quoted or key for quoted, key in found)
        return [name for name in names if name != suggested(self.problem.text)]

    @cached_property
    def named(self) -> tuple[ScalarNode, str] | None:
        """The key or value that holds a name in the message, and that name."""
        if self.root is None or self.entry is None:
            return None
        own = list(self.entry.scalars())
        keys = entries(self.entry.value)
        for name in self.mentions:
            if f"key '{name}'" in self.problem.text and name in keys:
                key = keys[name].key
                return (key, name) if isinstance(key, ScalarNode) else None
            # A column of a source's file may be named in any section.
            is_column = f"column '{name}'" in self.problem.text
            is_column &= self.problem.path.startswith("sources.")
            nodes = own + self._column_users() if is_column else own
            found = [node for node in nodes if node.value == name]
            if is_column and name in keys and keys[name].value in found:
                found = [node for node in found if node is not keys[name].key]
            if found := found or [node for node in nodes if word(name).search(node.value)]:
                return found[0], name
        return None

    def _column_users(self) -> list[ScalarNode]:
        assert self.root is not None
        sections = entries(self.root.value)
        users = (entry for key, entry in sections.items() if key not in ("name", "sources"))
        nodes = [node for entry in users for node in entry.scalars()]
        # The nearer to a line that names the source, the likelier that it is that source's column.
        source = self.problem.path.split(".")[1]
        uses = [node.start_mark.line for node in nodes if node.value == source] or [0]
        return sorted(nodes, key=lambda node: min(abs(node.start_mark.line - at) for at in uses))

    @cached_property
    def node(self) -> Node | None:
        """The key or value to point at."""
        if self.named:
            return self.named[0]
        if self.entry is None or self.entry is self.root:
            return None
        value = self.entry.value
        return value if isinstance(value, ScalarNode) and value.value else self.entry.key or value

    @cached_property
    def lines(self) -> list[str]:
        """The lines of the text."""
        return self.text.split("\n")

    @cached_property
    def line(self) -> int | None:
        """The line to show, from 0."""
        if self.problem.line is not None:
            return min(self.problem.line, self.text.rstrip().count("\n"))
        return self.text.count("\n", 0, self.node.start_mark.index) if self.node else None

    @property
    def span(self) -> tuple[int, int] | None:
        """The columns of that line to underline."""
        if not isinstance(self.node, ScalarNode) or self.line is None:
            return None
        start = self.node.start_mark.column
        stop = start + self.node.end_mark.index - self.node.start_mark.index
        found = self.named and word(self.named[1]).search(self.lines[self.line][start:stop])
        if found:
            return start + found.start(), start + found.end()
        return start, min(stop, len(self.lines[self.line]))
