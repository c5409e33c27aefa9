"""What a release offers to programs. `python -m tests.releases.surface CHECKOUT` records it for that checkout."""

import dataclasses
import importlib
import inspect
import json
import re
import sys
import tomllib
from pathlib import Path

SHOWN_BY_PATH = ("jaxassess.observations.tags.Tags", "jaxassess.observations.compositions.Compositions")
# A comment above a block says that it is a file, a command to run, or Python not to run.
BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))```")


def arguments(function):
    """Each as `name` or `name=default`, after `*` if it can only be given by name."""

    def described(each):
        stars = {each.KEYWORD_ONLY: "* ", each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        if each.default is each.empty:
            return stars + each.name
        plain = isinstance(each.default, int | float | str | None) or each.default == ()
        return f"{stars}{each.name}={repr(each.default) if plain else type(each.default).__name__}"

    return [described(each) for each in inspect.signature(function).parameters.values()]


def members(kind):
    """Its own and inherited names, but not those that come from another library's class."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("jaxassess")]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return sorted(name for name in names if not name.startswith("_") or name == "__call__")


def public_objects():
    import jaxassess as ja

    objects = {name: getattr(ja, name) for name in ja.__all__}
    objects |= {f"plot.{name}": getattr(ja.plot, name) for name in ja.plot.__all__}
    for path in SHOWN_BY_PATH:
        module, _, name = path.rpartition(".")
        objects[path] = getattr(importlib.import_module(module), name)
    return objects


def commands():
    import typer

    from jaxassess.cli.commands import app

    return {
        f"jaxassess {name}": [f"* {flag}={each.default}" for each in command.params for flag in each.opts]
        for name, command in typer.main.get_command(app).commands.items()
    }


def surface():
    """The arguments of each public name, or None if it takes none; and what each class is and asks for."""
    objects, found, bases, abstract = public_objects(), commands(), {}, {}
    classes = {name: each for name, each in objects.items() if inspect.isclass(each)}
    for name, each in objects.items():
        found[name] = arguments(each) if name in classes or inspect.isfunction(each) else None
    for name, kind in classes.items():
        bases[name] = [other for other in classes if other != name and issubclass(kind, classes[other])]
        abstract[name] = sorted(getattr(kind, "__abstractmethods__", ()))
        for member in members(kind):
            value = inspect.getattr_static(kind, member, None)
            found[f"{name}.{member}"] = arguments(value) if inspect.isfunction(value) else None
    return {"arguments": found, "bases": bases, "abstract": abstract}


def examples(root):
    """By page or notebook, what runs in it: (note, language, text) for each block."""
    found = {
        page.name: [
            list(block)
            for block in BLOCK.findall(page.read_text())
            if block[0].startswith(("file: ", "run")) or (block[1] == "python" and block[0] != "not run")
        ]
        for page in sorted((root / "docs").glob("*.md"))
    }
    for path in sorted((root / "notebooks").glob("*.ipynb")):
        cells = json.loads(path.read_text())["cells"]
        found[path.name] = [["", "python", "".join(c["source"])] for c in cells if c["cell_type"] == "code"]
    return {name: blocks for name, blocks in found.items() if blocks}


def _one_entry_a_line(data):
    return (
        "{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in data.items()) + "\n}\n"
    )


if __name__ == "__main__":
    checkout = Path(sys.argv[1]).resolve()
    sys.path.insert(0, str(checkout))
    folder = (
        Path(__file__).parent / tomllib.loads((checkout / "pyproject.toml").read_text())["project"]["version"]
    )
    folder.mkdir(exist_ok=True)
    for name, data in (surface() | {"examples": examples(checkout)}).items():
        (folder / f"{name}.json").write_text(_one_entry_a_line(data))
