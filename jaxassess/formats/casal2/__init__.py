"""Opening Casal2 models. What cannot be carried over exactly is refused, never approximated in silence."""

from .importer import Imported, import_casal2, translate
from .objective import SourceObjective
