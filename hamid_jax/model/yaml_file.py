"""Reading YAML within limits, with every scalar left as text.

YAML 1.1 would read `1e-3` as text, `010` as 8 and a column called `on` as true.
"""

import codecs
from pathlib import Path

import yaml

from hamid_jax import limits
from hamid_jax.errors import InputError


def read_yaml(path: Path) -> object:
    return parse_yaml(read_text(path))


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(limits.MODEL_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    if len(content) > limits.MODEL_FILE_BYTES:
        raise InputError(f"over {limits.MODEL_FILE_BYTES} bytes; is it a model file?")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # A comment may be in any code page. Text copied from a web page has no-break spaces.
    return content.decode("utf-16" if wide else "utf-8-sig", "replace").replace("\xa0", " ")


def parse_yaml(text: str) -> object:
    try:
        _check_events(text)
        return _Builder().build(yaml.compose(text, Loader=yaml.SafeLoader), 0)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"line {mark.line + 1}: " if mark else ""
        problem = getattr(error, "problem", None) or "unreadable characters"
        raise InputError(
            f"{where}not valid YAML ({problem}); check brackets, quotes and indentation"
        ) from None


def _check_events(text: str) -> None:
    aliases = depth = 0
    for count, event in enumerate(yaml.parse(text, Loader=yaml.SafeLoader)):
        aliases += isinstance(event, yaml.AliasEvent)
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if isinstance(event, yaml.ScalarEvent) and "\ufffd" in event.value and event.start_mark:
            line = event.start_mark.line + 1
            raise InputError(f"line {line} is not UTF-8; save the file as UTF-8")
        if aliases > limits.YAML_ALIASES:
            raise InputError(f"over {limits.YAML_ALIASES} YAML aliases; write the entries out")
        _check_size(count, depth)


def _check_size(nodes: int, depth: int) -> None:
    if nodes > limits.YAML_NODES or depth > limits.YAML_DEPTH:
        raise InputError(
            f"over {limits.YAML_NODES} YAML entries or {limits.YAML_DEPTH} levels, aliases "
            "expanded; remove nested aliases"
        )


class _Builder:
    def __init__(self) -> None:
        self._nodes = 0

    def build(self, node: yaml.Node | None, depth: int) -> object:
        self._nodes += 1
        _check_size(self._nodes, depth)
        if node is None or node.tag.endswith(":null"):
            return None
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise InputError(f"line {node.start_mark.line + 1}: YAML tags are not read; remove it")
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        if not isinstance(node, yaml.MappingNode):
            return node.value
        own: dict[str, object] = {}
        merged: dict[str, object] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            built = self.build(value, depth + 1)
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {line}: a key must be plain text; remove its brackets")
            if key.tag.endswith(":merge"):
                for part in built if isinstance(built, list) else [built]:
                    if not isinstance(part, dict):
                        raise InputError(f"line {line}: `<<` takes a map; point it at one")
                    merged = part | merged
            elif key.value in own:
                raise InputError(f"line {line}: {key.value!r} is given twice; keep one entry")
            else:
                own[key.value] = built
        return merged | own
