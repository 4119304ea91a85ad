"""Released names can never be withdrawn. ``public_api.json`` records them, and only ever grows.

After adding a name, run ``python -m tests.test_public_api`` to record it.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
import types
from pathlib import Path

import relfit as rf
from relfit.core.result import Result

RECORD = Path(__file__).with_name("public_api.json")
SOURCE = Path(rf.__file__).parent


def signature(label, function):
    """An entry for each argument, with its position if it has one and its default."""
    try:
        arguments = [a for a in inspect.signature(function).parameters.values() if a.name not in ("self", "unnamed")]
    except ValueError:
        return
    for position, argument in enumerate(arguments):
        if argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL) or argument.name.startswith("_"):
            continue
        yield f"{label}({argument.name})"
        if argument.kind != argument.KEYWORD_ONLY:
            yield f"{label}({argument.name} at {position})"
        if argument.default is not argument.empty:
            yield f"{label}({argument.name}={argument.default!r})"


def members(label, kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = [parent for parent in kind.__mro__ if parent.__module__.startswith("relfit")]
    declared = [name for parent in own for name in (*vars(parent), *inspect.get_annotations(parent))]
    for name in sorted({name for name in (*fields, *declared) if not name.startswith("_")}):
        yield f"{label}.{name}"
        if inspect.isfunction(getattr(kind, name, None)):
            yield from signature(f"{label}.{name}", getattr(kind, name))


def public(label="rf", module=rf):
    for name in module.__all__:
        value = getattr(module, name)
        yield f"{label}.{name}", value
        if isinstance(value, types.ModuleType):
            yield from public(f"{label}.{name}", value)


def results(kind=Result):
    for child in kind.__subclasses__():
        if child.__module__.startswith("relfit"):
            yield child
            yield from results(child)


def flags():
    from relfit.cli.app import app

    for name in (name for name in app if not name.startswith("-")):
        yield f"relfit {name}"
        for argument in app[name].assemble_argument_collection():
            yield from (f"relfit {name} {flag}" for flag in argument.names if flag.startswith("--") and argument.show)


def current():
    for module in pkgutil.walk_packages(rf.__path__, "relfit."):
        importlib.import_module(module.name)
    entries = set(flags())
    for label, value in public():
        entries.add(label)
        if callable(value) and not (inspect.isclass(value) and issubclass(value, Result)):
            entries.update(signature(label, value.__init__ if inspect.isclass(value) else value))
        if inspect.isclass(value):
            entries.update(members(label, value))
    for kind in results():
        entries.update(members(f"result {kind.__name__}", kind))
        entries.update(f"result {kind.__name__} JSON {key}" for key in ("sentence", "diagnostics", *kind._json_keys))
    for path in SOURCE.rglob("*.py"):
        entries.update(f"diagnostic {code}" for code in re.findall(r'Diagnostic\(\s*"(\w+)"', path.read_text("utf-8")))
    return entries | {f"data set {name}" for name in rf.datasets.catalog().index}


def test_nothing_released_has_disappeared():
    assert sorted(set(json.loads(RECORD.read_text())) - current()) == []


def test_everything_public_is_recorded():
    assert sorted(current() - set(json.loads(RECORD.read_text()))) == []


def test_public_functions_and_models_have_an_example():
    def needs_one(label, value):
        plain = inspect.isclass(value) and issubclass(value, Result | BaseException)
        return callable(value) and not plain and not label.startswith("rf.math")

    assert [label for label, value in public() if needs_one(label, value) and ">>>" not in (value.__doc__ or "")] == []


if __name__ == "__main__":
    recorded = set(json.loads(RECORD.read_text())) if RECORD.exists() else set()
    RECORD.write_text(json.dumps(sorted(recorded | current()), indent=0) + "\n")
