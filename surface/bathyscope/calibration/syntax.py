"""From a calibration file to a tree of text, lists and mappings, within limits.

YAML is repaired before it is parsed, since OpenCV's dialect and hand-edited files are not quite YAML. Tags are
ignored and no value is given a type, so nothing in a file can build an object.
"""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from bathyscope.calibration.section import CONFLICT, Section, split_numbers
from bathyscope_common.errors import InputError
from bathyscope_common.text import read_text

MAX_BYTES = 4_000_000
MAX_DEPTH = 32
MAX_ALIASES = 100
MAX_KEYS = 5_000
MAX_VALUES = 250_000  # with every alias counted in full

_TOO_DEEP = f"more than {MAX_DEPTH} levels of nesting"
_NUMBERS = r"[-+\d.,;eE \t]"
_KEY = r"""["']?[A-Za-z_][\w.\-]{0,80}["']?"""


def parse(path: Path) -> Section:
    # NFKC turns no-break spaces and full-width digits into plain ones.
    text = unicodedata.normalize("NFKC", read_text(path, MAX_BYTES)).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"(?m)^```.*", "", text)
    if start := re.search(r"(?m)^[ \t]*<[?!A-Za-z]", text[:2000]):
        tree = _xml(path, text[start.start() :].lstrip())
    elif re.search(r"(?m)^\[image\]", text):
        tree = _ost(text)
    else:
        tree = _bare_rows(text) or _YamlTree(path).build(_repaired(text))
    if _keys(tree) > MAX_KEYS:
        raise _past_limit(path, f"more than {MAX_KEYS:,} keys")
    return Section(path, tree if isinstance(tree, dict) else {})


def _keys(tree: Any) -> int:
    """Outside lists, in which a project file may hold thousands of photographs."""
    return len(tree) + sum(map(_keys, tree.values())) if isinstance(tree, dict) else 0


def _past_limit(path: Path, what: str) -> InputError:
    return InputError(f"{path} has {what}, which is the limit; a calibration needs far less, so is it the right file?")


def _repaired(text: str) -> str:
    """Plain YAML, with every line where it was, so that a message can name it."""
    indent = min(map(len, re.findall(r"(?m)^ +(?=[\w-])", text)), default=2)  # what a tab stands for
    text = text.expandtabs(min(indent, 8)).translate({0x201C: '"', 0x201D: '"'})
    text = re.sub(r"(?m)^(%.*|--- *(#.*)?|\.\.\. *| *//.*)$", "", text)
    text = re.sub(rf"(?m)^( *{_KEY}) ?:(?=[^\s:/])", r"\1: ", text)  # data:[1, 2]
    text = re.sub(rf"(?m)^({_KEY})[ ;,=]+(?=\[?[-+.]?\d{_NUMBERS}*\]?$)", r"\1: ", text)  # P0 1 0 0
    text = re.sub(r"(?m)(?<=: ) *,(?=[-+\d])", "", text)  # P0:,1,0,0
    text = re.sub(r"\] *;(?=\s*\[)", "],", text)  # [[1; 0]; [0; 1]]
    first_key = re.search(rf"(?m)^ *(\{{|{_KEY} *:( |$)|[A-Za-z ]{{1,40}}: *([\[!]|{_NUMBERS}*$))", text)
    if first_key:  # what stands above it is a title
        text = "\n" * text.count("\n", 0, first_key.start()) + text[first_key.start() :]
    # YAML would split a list at its decimal commas: keep it whole, until it is known how many numbers it should hold.
    return re.sub(r'"[^"\n]*"|\[[-+\d.,;eE\s]*\]', _quoted_if_in_doubt, text)


def _quoted_if_in_doubt(found: re.Match[str]) -> str:
    run = found[0]
    return f'"{run}"' if run[0] == "[" and split_numbers(run) != split_numbers(run, decimal_commas=False) else run


def _bare_rows(text: str) -> dict[str, Any] | None:
    """Projection matrices with no labels, a line or three for each, are given KITTI's."""
    lines = [line for line in (line.partition("#")[0] for line in text.splitlines()) if line.strip(" \t,;")]
    title = next((n for n, line in enumerate(lines) if re.fullmatch(f"{_NUMBERS}+", line)), len(lines))
    if title > 3 or not all(re.fullmatch(f"{_NUMBERS}+", line) for line in lines[title:]):
        return None
    words = [word for line in lines[title:] for word in split_numbers(line)]
    if len(words) not in range(12, 12 * 8, 12) or any(line.rstrip().endswith(":") for line in lines[:title]):
        return None
    return {f"P{n}": words[12 * n : 12 * n + 12] for n in range(len(words) // 12)}


def _ost(text: str) -> dict[str, Any]:
    """The text that ROS's calibrator prints and saves as ost.txt: each name on a line, and its numbers below."""
    cameras = []
    for block in re.split(r"(?m)^\[image\]", text)[1:]:
        entries = re.findall(r"(?m)^([a-z][a-z ]{0,30})\n\s*([-+\d][-+\d.,e\s]*)$", block)
        cameras.append({name.strip(): numbers for name, numbers in entries})
    return {"ost": cameras}


class _YamlTree:
    """Builds from the parser's events, so that a limit stops the work at the moment it is passed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # each one's value, count of values, and depth
        self.values = self.aliases = self.deepest = 0

    def build(self, text: str) -> Any:
        events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        try:
            return next((self._node(event, events, 0) for event in events if isinstance(event, yaml.NodeEvent)), None)
        except yaml.MarkedYAMLError as error:
            if "nesting" in str(error.problem):  # the parser looks ahead, and may meet its own limit before ours
                raise _past_limit(self.path, _TOO_DEEP) from None
            line = error.problem_mark.line + 1 if error.problem_mark else "?"
            cause = f"line {line}: {error.problem}; check the brackets, quotes and indentation there and just above"
        except yaml.YAMLError:
            cause = "it holds control characters; save it as plain text"
        raise InputError(f"{self.path} cannot be read as a calibration: {cause}")

    def _node(self, event: Any, events: Iterator[Any], depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"{self.path}: the alias *{event.anchor} has no finished anchor above it; add one")
            value, values, height = self.anchors[event.anchor]
            self.aliases += 1
            self._count(values, depth + height)
            return value
        before = self.values
        self._count(1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = "" if event.value in ("null", "~") else event.value
        else:
            children = []
            while not isinstance(child := next(events), yaml.CollectionEndEvent):
                children.append(self._node(child, events, depth + 1))
            value = children if isinstance(event, yaml.SequenceStartEvent) else _mapping(children)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before, self.deepest - depth
        return value

    def _count(self, values: int, depth: int) -> None:
        self.values += values
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise _past_limit(self.path, _TOO_DEEP)
        if self.aliases > MAX_ALIASES:
            raise _past_limit(self.path, f"more than {MAX_ALIASES} YAML aliases")
        if self.values > MAX_VALUES:
            raise _past_limit(self.path, f"more than {MAX_VALUES:,} values, counting those behind YAML aliases")


def _mapping(keys_and_values: list[Any]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in zip(map(str, keys_and_values[::2]), keys_and_values[1::2], strict=True):
        entries[key] = value if entries.get(key, value) == value else CONFLICT
    inherited = entries.pop("<<", None)
    return {**inherited, **entries} if isinstance(inherited, dict) else entries


def _xml(path: Path, text: str) -> dict[str, Any]:
    """Attributes and children become keys alike, and a repeated child a list."""
    from xml.parsers import expat

    stack: list[tuple[dict[str, list[Any]], list[str]]] = [({}, [])]  # each open element's children and text

    def start(_tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > MAX_DEPTH:
            raise _past_limit(path, _TOO_DEEP)
        stack.append(({name: [value] for name, value in attributes.items() if name != "type_id"}, []))

    def end(tag: str) -> None:
        children, pieces = stack.pop()
        entries = {name: values[0] if len(values) == 1 else values for name, values in children.items()}
        stack[-1][0].setdefault(tag, []).append(entries or "".join(pieces).strip())

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{path} declares XML entities, which are not read; remove its DOCTYPE")

    parser = expat.ParserCreate("utf-8")  # it has been decoded already, whatever it declares
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.EntityDeclHandler = refuse_entity
    parser.CharacterDataHandler = lambda piece: stack[-1][1].append(piece)
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise InputError(f"{path} is not well-formed XML: {error}; mend it there, or export it again") from None
    ((tag, (root,)),) = stack[0][0].items()
    return root if isinstance(root, dict) and tag != "calibration" else {tag: root}
