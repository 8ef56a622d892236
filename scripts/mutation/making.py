"""The mutants of a module, from mutmut's operators and two more that take a statement or a check away."""

import ast
import importlib
import inspect
import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType
from typing import Any

import libcst as cst
from libcst.metadata import MetadataWrapper, WhitespaceInclusivePositionProvider
from mutmut.mutation.mutators import mutation_operators

_NEVER = "False and "
"""Put before a call or a condition, it takes that away."""
_LONGEST_NAME = 84


@dataclass(frozen=True)
class Mutant:
    """One function with one small change."""

    path: str
    function: str
    """Such as `Gate.admit`."""
    change: str
    """The statement as it now reads. It names the mutant, so the name outlives edits elsewhere."""
    source: str
    lines: range
    """A test that runs none of these lines cannot notice the change."""

    @property
    def name(self) -> str:
        return f"{self.path} {self.function}: {self.change}"

    def apply(self) -> None:
        """Change the function in this process, for everything that has already imported it."""
        module = importlib.import_module(self.path.removesuffix(".py").replace("/", "."))
        scope = dict(vars(module))
        class_name, _, name = self.function.rpartition(".")
        if class_name:  # Only inside a class does `super()` compile.
            exec(f"class {class_name}:\n{textwrap.indent(self.source, '    ')}", scope)
            old, new = vars(vars(module)[class_name])[name], vars(scope[class_name])[name]
        else:
            exec(self.source, scope)
            old, new = vars(module)[name], scope[name]
        function = _undecorated(old)
        function.__code__ = new.__code__
        function.__defaults__, function.__kwdefaults__ = new.__defaults__, new.__kwdefaults__
        for each in vars(module).values():
            if hasattr(each, "cache_clear"):
                each.cache_clear()


def _undecorated(function: Any) -> FunctionType:
    plain: FunctionType = inspect.unwrap(getattr(function, "fget", function))
    return plain


def mutants_of(path: str) -> list[Mutant]:
    source = Path(path).read_text()
    mutants: list[Mutant] = []
    for node in ast.parse(source).body:
        owner, members = (f"{node.name}.", node.body) if isinstance(node, ast.ClassDef) else ("", [node])
        for member in members:
            if isinstance(member, ast.FunctionDef):
                mutants += _mutants_of_function(path, owner + member.name, member, source.splitlines(keepends=True))
    return mutants


def _mutants_of_function(path: str, name: str, function: ast.FunctionDef, lines: list[str]) -> Iterator[Mutant]:
    source = textwrap.dedent("".join(lines[function.lineno - 1 : function.end_lineno]))
    original = ast.unparse(ast.parse(source)).splitlines()
    statements = [each for each in ast.walk(function) if isinstance(each, ast.stmt)]
    sources, changes = {"\n".join(original)}, Counter[str]()
    for line, changed in _changed_sources(source):
        try:
            changed = ast.unparse(ast.parse(changed))
        except SyntaxError:  # Such as a conditional that has lost an argument's brackets.
            continue
        if changed in sources:
            continue
        sources.add(changed)
        change = next(_excerpt(old, new) for old, new in zip(original, [*changed.splitlines(), ""]) if old != new)
        changes[change] += 1
        if changes[change] > 1:
            change += f"  # {changes[change]}"
        spans = [range(each.lineno, (each.end_lineno or 0) + 1) for each in statements]
        around = min((span for span in spans if function.lineno + line - 1 in span), key=len)
        yield Mutant(path, name, change, changed, around)


def _excerpt(old: str, new: str) -> str:
    """The changed statement or, of a long one, the part around the change."""
    old, new = old.strip(), new.strip()
    if len(new) <= _LONGEST_NAME:
        return new
    first_change = next(place for place in range(len(new) + 1) if old[place : place + 1] != new[place : place + 1])
    start = max(0, first_change - _LONGEST_NAME // 2)
    return "..." * (start > 0) + new[start : start + _LONGEST_NAME] + "..." * (start + _LONGEST_NAME < len(new))


def _changed_sources(source: str) -> Iterator[tuple[int, str]]:
    """The line of each change, and the function's source with it."""
    wrapper = MetadataWrapper(cst.parse_module(source))
    module, places = wrapper.module, wrapper.resolve(WhitespaceInclusivePositionProvider)
    line_starts = [0]
    for line in source.splitlines(keepends=True):
        line_starts.append(line_starts[-1] + len(line))
    for node in _nodes(module):
        for old, new in _replacements(node):
            start, end = places[old].start, places[old].end
            if isinstance(new, cst.BaseCompoundStatement):  # Its text depends on how far it is indented.
                changed = module.deep_replace(old, new)
                assert isinstance(changed, cst.Module)
                yield start.line, changed.code
            else:
                before = source[: line_starts[start.line - 1] + start.column]
                after = source[line_starts[end.line - 1] + end.column :]
                yield start.line, before + module.code_for_node(new) + after


def _nodes(node: cst.CSTNode) -> Iterator[cst.CSTNode]:
    if not isinstance(node, cst.Annotation):
        yield node
        for child in node.children:
            yield from _nodes(child)


def _replacements(node: cst.CSTNode) -> Iterator[tuple[cst.CSTNode, cst.CSTNode]]:
    if _is_wording(node) or _assigns_falsehood(node):
        return
    for kind, _, operator in mutation_operators:
        if isinstance(node, kind):
            yield from ((node, changed) for changed in operator(node))
    if isinstance(node, cst.Expr) and isinstance(node.value, cst.Call):
        yield node.value, _never(node.value)
    if isinstance(node, cst.If):
        yield node.test, _never(node.test)


def _never(expression: cst.BaseExpression) -> cst.BaseExpression:
    return cst.parse_expression(f"{_NEVER}({cst.Module([]).code_for_node(expression)})")


def _is_wording(node: cst.CSTNode) -> bool:
    """Text of several words is for people. Its letter case, or two letters more, change no pulse and no fault."""
    text = node.evaluated_value if isinstance(node, cst.SimpleString) else None
    return isinstance(text, str) and " " in text


def _assigns_falsehood(node: cst.CSTNode) -> bool:
    """mutmut would put `None` for `False`, and `""` for `None`, which are as false. `True` is still tried."""
    value = node.value if isinstance(node, cst.Assign | cst.AnnAssign) else None
    return isinstance(value, cst.Name) and value.value in ("False", "None")
