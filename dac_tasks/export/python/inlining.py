"""Copies definitions out of this package, with all that they use, so that an export runs DAC's own code."""

import ast
import functools
import importlib.util
from collections.abc import Iterable
from pathlib import Path


class Inlined:
    def __init__(self) -> None:
        self._modules: dict[
            str, set[str]
        ] = {}  # the names taken from each; an empty one for the module itself
        self._homes: dict[str, str] = {}
        self._texts: dict[str, None] = {}  # in order, each after what it uses

    def add(self, module: str, names: Iterable[str]) -> None:
        lines, defined = _parsed(module)
        for name in names:
            if (node := defined.get(name)) is None:
                continue  # a local, or built in
            if isinstance(node, ast.Import):
                self._modules.setdefault(name, set()).add("")
            elif isinstance(node, ast.ImportFrom) and (home := node.module or "").startswith("dac_tasks"):
                self.add(home, [name])
            elif isinstance(node, ast.ImportFrom):
                self._modules.setdefault(home, set()).add(name)
            elif name not in self._homes:
                self._homes[name] = module
                self.add(module, sorted({one.id for one in ast.walk(node) if isinstance(one, ast.Name)}))
                self._texts[_text_of(node, lines)] = None
            elif self._homes[name] != module:
                raise NameError(f"{module} and {self._homes[name]} both define {name}.")

    @property
    def imports(self) -> str:
        modules = sorted(self._modules.items())
        whole = [f"import {module}" for module, names in modules if "" in names]
        parts = [
            f"from {module} import {', '.join(sorted(own))}"
            for module, names in modules
            if (own := names - {""})
        ]
        return "\n".join(whole + parts)

    @property
    def definitions(self) -> str:
        texts = (
            f"\n\n{text}\n\n" if text.startswith(("def ", "class ", "@")) else text for text in self._texts
        )
        return "\n".join(texts).replace("\n" * 5, "\n" * 3).strip()


@functools.cache
def _parsed(module: str) -> tuple[list[str], dict[str, ast.stmt]]:
    """Its lines, and the statement that binds each of its names. It is not imported."""
    spec = importlib.util.find_spec(module)
    source = Path(str(spec and spec.origin)).read_text("utf-8")
    defined: dict[str, ast.stmt] = {}
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            defined |= {alias.name: node for alias in node.names}
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined[node.name] = node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names = (
                one for one in ast.walk(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            )
            defined |= {one.id: node for one in names if isinstance(one, ast.Name)}
    return source.split("\n"), defined


def _text_of(node: ast.stmt, lines: list[str]) -> str:
    start = min(one.lineno for one in (node, *getattr(node, "decorator_list", ())))
    return "\n".join(lines[start - 1 : node.end_lineno])
