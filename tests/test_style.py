"""The rules of the architecture page that a linter does not hold."""

import ast
import dataclasses
import inspect
import pkgutil
import pydoc
import re
from collections import defaultdict

import jax.numpy as jnp
import numpy as np
import pytest

import jaxassess as ja
from jaxassess.dynamics.processes import move
from jaxassess.dynamics.year import State, run_year
from jaxassess.fishery import Encounter
from tests.releases.surface import public_objects
from tests.stocks import ROOT

SOURCE = {path: ast.parse(path.read_text()) for path in (ROOT / "jaxassess").rglob("*.py")}
# Python's own names for a named tuple's methods, and two readers of a sheet that openpyxl does not offer.
OF_LIBRARIES = {"_replace", "_asdict", "_fields", "_worksheet_path", "_shared_strings", "_date_formats"}


def package_of(path):
    return path.relative_to(ROOT / "jaxassess").parts[0]


def test_no_package_reaches_into_anothers_underscored_members():
    owners = defaultdict(set)
    for path, tree in SOURCE.items():
        for node in ast.walk(tree):
            for member in node.body if isinstance(node, ast.ClassDef) else ():
                name = getattr(member, "name", None) or getattr(getattr(member, "target", None), "id", None)
                owners[name].add(package_of(path))
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
                owners[node.attr] |= {package_of(path)} if isinstance(node.ctx, ast.Store) else set()
    reaching = [
        f"{path.name}:{node.lineno} {node.attr}"
        for path, tree in SOURCE.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and re.match("_[a-z]", node.attr)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
        and node.attr not in OF_LIBRARIES
        and package_of(path) not in owners[node.attr]
    ]
    assert not reaching


def test_help_reads_plainly():
    cluttered = [
        name
        for name, each in public_objects().items()
        if re.search(r"Annotated\[|Domain\(|Schema\(", pydoc.plain(pydoc.render_doc(each)))
    ]
    assert not cluttered
    assert "(at_50: Real, to_95: Positive, *" in str(inspect.signature(ja.Logistic))


def test_help_finds_every_class_and_function_that_a_docstring_names():
    defined = {
        node.name
        for tree in SOURCE.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef | ast.FunctionDef)
    }
    public = public_objects().values()
    members = {
        name: member
        for kind in filter(inspect.isclass, public)
        for name, member in inspect.getmembers(kind)
        if not name.startswith("_")
    }
    fields = {name for kind in public for name in getattr(kind, "__dataclass_fields__", ())}
    columns = {"change", "geweke"}
    hidden = defined - {*dir(ja), *ja.plot.__all__, *members, *fields, *columns}
    for each in (*public, *members.values()):
        if str(getattr(getattr(each, "fget", each), "__module__", "")).startswith("jaxassess"):
            own = inspect.signature(each).parameters if inspect.isfunction(each) else ()
            named = set(re.findall(r"`([A-Za-z]\w*)", inspect.getdoc(each) or ""))
            assert not named & hidden - set(own), each


@pytest.mark.parametrize(
    "kind",
    [
        ja.Model,
        ja.Observation,
        ja.Curve,
        ja.Growth,
        ja.Recruitment,
        ja.Baranov.__base__,
        ja.CCAMLRRule.__base__,
    ],
)
def test_a_base_class_states_what_a_subclass_provides(kind):
    stated = kind.__doc__.partition("A subclass provides:")[2]
    assert kind.__abstractmethods__
    assert all(f"{name}:" in stated for name in kind.__abstractmethods__)


def test_the_tests_check_axes_in_functions_and_records():
    with pytest.raises(TypeError, match="movement"):
        move(jnp.ones((2, 1, 5)), jnp.ones((3, 3, 1, 1)))
    with pytest.raises(TypeError, match="state"):
        run_year(None, State(jnp.ones((4, 2, 1, 5)), jnp.ones(1)), None)
    met = Encounter(
        np.ones((2, 1, 5)), np.ones((1, 5)), 0.5, ("a",), ((0,), (-1,)), *np.ones((2, 2, 1, 1, 5))
    )
    with pytest.raises(TypeError, match="natural_mortality"):
        dataclasses.replace(met, natural_mortality=np.ones((5, 1)))


def test_each_section_of_the_equations_links_to_code_that_is_shown():
    shown = set(re.findall(r"^::: (\S+)", (ROOT / "docs/source.md").read_text(), re.MULTILINE))
    sections = (ROOT / "docs/equations.md").read_text().split("\n## ")[1:]
    for text in (*sections, (ROOT / "docs/architecture.md").read_text()):
        linked = set(re.findall(r"source\.md#([\w.]+)", text))
        assert linked
        assert linked <= shown
    # A function may hide the module that has its name, so those are told apart by a colon.
    assert all(pydoc.locate(name) or pkgutil.resolve_name(":".join(name.rsplit(".", 1))) for name in shown)
