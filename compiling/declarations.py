"""Turns the type annotations of a core module into the declarations that Cython reads beside it.

So the core stays ordinary Python, which mypy checks and which also runs uncompiled. Cython compiles each
file as it stands, with this `.pxd` text:

- A class becomes an extension type, unless it has a decorator or a base from outside the core. It must
  annotate every attribute in its body.
- A function or method becomes a C function, unless it has a decorator or is special, like `__init__`. One
  whose name starts with an underscore can then be called from its own module only, and not overridden.
- The annotations in `C_TYPES`, and the core's own classes, become C types. So do those of local variables,
  which need one only where they come out of a list or a dict.
- A constant that is a number becomes a C variable, which Python cannot see. Constants that other modules
  import therefore belong in a module that is not compiled.
- An index is not checked, and must not be negative, unless the module's first line asks for that.
- Dividing two whole numbers with `/` rounds, as in C. Write one of them as a float.
- After `import math`, its functions are C's. After `from package import module`, so are a core module's.
"""

import ast
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from node_agent.compiled import MARK, PACKAGES

C_TYPES = {
    "int": "Py_ssize_t",
    "float": "double",
    "bool": "bint",
    "None": "void",
    "bytes": "bytes",
    "list": "list",
    "dict": "dict",
    "set": "set",
    "Vector": "double[::1]",
    "Table": "double[:, ::1]",
    "Index": "Py_ssize_t[::1]",
    "Flags": "unsigned char[::1]",
}


class Sources:
    """The modules of a source tree, by name. `core` has those that are compiled."""

    def __init__(self, root: Path) -> None:
        paths = sorted(path for package in PACKAGES for path in (root / package).rglob("*.py"))
        modules = (Module(self, path, path.relative_to(root)) for path in paths)
        self.modules = {module.name: module for module in modules}
        self.core = {name: module for name, module in self.modules.items() if module.text.startswith(MARK)}


class Module:
    def __init__(self, sources: Sources, path: Path, relative: Path) -> None:
        self._sources, self.path, self.relative = sources, path, relative
        self.name = ".".join(relative.with_suffix("").parts)
        self.text = path.read_text(encoding="utf-8")

    @cached_property
    def _body(self) -> list[ast.stmt]:
        return ast.parse(self.text, self.path).body

    @cached_property
    def _imports(self) -> list[tuple[str, str]]:
        """(module, name) of each `from module import name`."""
        statements = (node for node in self._body if isinstance(node, ast.ImportFrom))
        return [(node.module or "", alias.name) for node in statements for alias in node.names]

    @cached_property
    def constants(self) -> dict[str, object]:
        """The values of the upper-case names that can be worked out without running the module."""
        found: dict[str, object] = {}
        for source, name in self._imports:
            if name.isupper() and (module := self._sources.modules.get(source)) and name in module.constants:
                found[name] = module.constants[name]
        for node in self._body:
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]).isupper():
                with suppress(NameError):
                    exec(ast.unparse(node), {"math": math}, found)
        return found

    @cached_property
    def types(self) -> set[str]:
        """The extension types that it defines or imports."""
        core = self._sources.core
        found = {name for source, name in self._imports if source in core and name in core[source].types}
        for node in self._body:
            if isinstance(node, ast.ClassDef) and not node.decorator_list:
                found |= {node.name} if all(ast.unparse(base) in found for base in node.bases) else set()
        return found

    @cached_property
    def _c_imports(self) -> list[tuple[str, str]]:
        core = self._sources.core
        return [pair for pair in self._imports if pair[1] in self.types or ".".join(pair) in core]

    @cached_property
    def needs(self) -> set[str]:
        """The core modules whose declarations its own compiled form depends on."""
        core = self._sources.core
        direct = {source if name in self.types else f"{source}.{name}" for source, name in self._c_imports}
        return direct.union(*(core[name].needs for name in direct))

    @cached_property
    def declarations(self) -> str:
        lines = ["cimport cython", *(f"from {source} cimport {name}" for source, name in self._c_imports)]
        if any(ast.unparse(node) == "import math" for node in self._body if isinstance(node, ast.Import)):
            lines.append("from libc cimport math")
        for name, value in self.constants.items():
            if isinstance(value, int | float):
                lines.append(f"cdef {C_TYPES[type(value).__name__]} {name}")
        for node in self._body:
            if isinstance(node, ast.FunctionDef):
                lines += self._function(node, "cdef")
            elif isinstance(node, ast.ClassDef) and node.name in self.types:
                lines.append(f"cdef class {node.name}({', '.join(map(ast.unparse, node.bases))}):")
                lines += [f"    {line}" for line in (*self._members(node), "pass")]
        return "\n".join(lines) + "\n"

    def _members(self, kind: ast.ClassDef) -> Iterator[str]:
        for node in kind.body:
            if isinstance(node, ast.AnnAssign):
                name = ast.unparse(node.target)
                yield f"cdef {'' if name.startswith('_') else 'public '}{self._type(node.annotation)} {name}"
            elif isinstance(node, ast.FunctionDef):
                yield from self._function(node, "cdef inline")  # so that it is called directly

    def _function(self, function: ast.FunctionDef, private: str) -> Iterator[str]:
        if function.decorator_list or function.name.startswith("__"):
            return
        annotated = (node for node in ast.walk(function) if isinstance(node, ast.AnnAssign))
        local = dict.fromkeys(_float_names(function), C_TYPES["float"])
        local |= {ast.unparse(node.target): self._type(node.annotation) for node in annotated}
        if local:
            typed = (f'{name}="{kind}"' for name, kind in local.items())
            yield f"@cython.locals({', '.join(typed)})"
        arguments = function.args.args
        required = len(arguments) - len(function.args.defaults)
        listed = (
            (f"{self._type(argument.annotation)} " if argument.annotation else "")
            + argument.arg
            + "=*" * (place >= required)
            for place, argument in enumerate(arguments)
        )
        keyword = private if function.name.startswith("_") else "cpdef"
        yield f"{keyword} {self._type(function.returns)} {function.name}({', '.join(listed)})"

    def _type(self, annotation: ast.expr | None) -> str:
        text = ast.unparse(annotation).strip("'") if annotation else ""
        if (name := text.removesuffix(" | None")) in self.types:
            return name
        return "object" if " | " in text else C_TYPES.get(text.partition("[")[0], "object")


def _float_names(function: ast.FunctionDef) -> Iterator[str]:
    """The local variables that are plainly floats. Cython would make slow objects of some."""
    arguments = {argument.arg for argument in function.args.args}
    for node in ast.walk(function):
        if not isinstance(node, ast.Assign):
            continue
        for target in node.targets:
            pairs = [(target, node.value)]
            if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
                pairs = list(zip(target.elts, node.value.elts, strict=True))
            for name, value in pairs:
                if isinstance(name, ast.Name) and name.id not in arguments and _is_float(value):
                    yield name.id


def _is_float(value: ast.expr) -> bool:
    """A float as written, an `abs`, one entry of a table, or arithmetic with any of those."""
    match value:
        case ast.Constant(value=float()) | ast.Call(func=ast.Name(id="abs")):
            return True
        case ast.Subscript(slice=ast.Tuple(elts=indices)):
            return not any(isinstance(index, ast.Slice) for index in indices)
        case ast.BinOp(left=left, right=right):
            return _is_float(left) or _is_float(right)
    return False
