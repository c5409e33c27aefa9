"""From options to a recipe. Its estimates start at the truth, and its observed values are placeholders."""

from .models import recipe_for

__all__ = ["recipe_for"]
