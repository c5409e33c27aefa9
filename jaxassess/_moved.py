"""Keeps a name importable from the module that held it in a release."""

import importlib

# (The module that held it, the name, the module that holds it now)
_MOVED = (
    ("advice.projection", "Projector", "advice.projector"),
    ("advice.projection", "project", "advice.projector"),
    ("advice.rules", "RampRule", "advice.status"),
    ("advice.rules", "Status", "advice.status"),
    ("fishery.mortality", "Baranov", "fishery"),
    ("simulation.design", "redraw_process_error", "simulation.process_error"),
)


def restore() -> None:
    for old, name, new in _MOVED:
        before, now = (importlib.import_module(f"jaxassess.{each}") for each in (old, new))
        setattr(before, name, getattr(now, name))
