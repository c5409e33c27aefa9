"""The manual's equations as NumPy loops over a recipe of numbers. Nothing here may call the engine."""

from .history import AgeHistory
from .production import ProductionHistory


def history_of(recipe, **options):
    """A stock run through its catches."""
    return (AgeHistory if recipe.kind == "AgeStructuredModel" else ProductionHistory)(recipe, **options)
