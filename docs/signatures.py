"""Shows each component's arguments in the API reference. They are made at import, so the source lacks them."""

import inspect

import griffe

from jaxassess.parameters import Component


class Signatures(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        kind = griffe.dynamic_import(cls.path) if "<" not in cls.path else None
        if not (inspect.isclass(kind) and issubclass(kind, Component)) or "__init__" in cls.members:
            return
        arguments = [
            griffe.Parameter(
                each.name,
                kind=griffe.ParameterKind[each.kind.name.lower()],
                default=None if each.default is each.empty else repr(each.default),
            )
            for each in inspect.signature(kind).parameters.values()
        ]
        own = griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)
        cls.set_member("__init__", griffe.Function("__init__", parameters=griffe.Parameters(own, *arguments)))
