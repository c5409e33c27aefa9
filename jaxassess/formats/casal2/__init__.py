"""Opening Casal2 models. What cannot be carried over exactly is refused, never approximated in silence."""

from .importer import import_casal2, translate
