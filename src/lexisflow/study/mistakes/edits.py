"""Small changes to the text of a study, which leave its comments and layout as they are."""

from dataclasses import dataclass

from yaml import MappingNode, Node, ScalarNode, SequenceNode

from lexisflow.study.mistakes.places import Entry, descend, entries


@dataclass(frozen=True)
class Correction:
    """A text that may be what the user meant. It is shown only once it has loaded."""

    text: str
    #: The sentence before the corrected lines. It says what is assumed, if anything.
    lead: str = "Write:"
    #: What was really wrong, where the message speaks only of a consequence.
    cause: str | None = None


def replaced(text: str, node: Node, new: str) -> str:
    """`text` with `new` in place of a key or a value."""
    return text[: node.start_mark.index] + new + text[node.end_mark.index :]


def written(text: str, node: Node) -> str:
    """A key or a value as it was typed."""
    return text[node.start_mark.index : node.end_mark.index]


def with_key(text: str, mapping: Node, key: str, value: str) -> str:
    """`text` with a key of `mapping` set or added."""
    if not isinstance(mapping, MappingNode):
        return text
    if key in entries(mapping):
        return replaced(text, entries(mapping)[key].value, value)
    if mapping.flow_style:
        before, after = text[: mapping.end_mark.index - 1], text[mapping.end_mark.index - 1 :]
        return f"{before.rstrip(', ')}{', ' * bool(mapping.value)}{key}: {value}{after}"
    last = mapping.value[-1][0].start_mark
    return f"{text[: last.index]}{key}: {value}\n{' ' * last.column}{text[last.index :]}"


def with_path(text: str, start: Entry, path: str, value: str) -> str:
    """`text` with the key at a dotted path below `start` set, and any keys above it added."""
    above, _, last = path.rpartition(".")
    entry, rest = descend(start, above)
    key, *inner = [*filter(None, rest.split(".")), last]
    return with_key(text, entry.value, key, nested(inner, value))


def nested(keys: list[str], value: str) -> str:
    """`value` under each of `keys` in turn, on one line."""
    return "".join(f"{{{key}: " for key in keys) + value + "}" * len(keys)


def with_item(text: str, mapping: Node, key: str, item: str) -> str:
    """`text` with `item` added to the list under a key of `mapping`."""
    node = entries(mapping)[key].value if key in entries(mapping) else None
    if node is None or not node.value:
        return with_key(text, mapping, key, f"[{item}]")
    if isinstance(node, ScalarNode):
        return replaced(text, node, f"[{written(text, node)}, {item}]")
    if not isinstance(node, SequenceNode):
        return text
    last = node.value[-1]
    between = ", " if node.flow_style else f"\n{' ' * node.start_mark.column}- "
    return replaced(text, last, written(text, last) + between + item)


def without(text: str, entry: Entry) -> str:
    """`text` without a key whose value ends on the same line."""
    if entry.key is None or entry.key.start_mark.line != entry.value.end_mark.line:
        return text
    before, after = text[: entry.key.start_mark.index], text[entry.value.end_mark.index :]
    if after.startswith(","):
        return before + after[1:].lstrip(" ")
    if before.rstrip().endswith(","):
        return before.rstrip()[:-1] + after
    return before.rstrip(" ") + after.partition("\n")[2]
