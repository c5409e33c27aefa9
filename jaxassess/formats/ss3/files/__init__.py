"""Reading Stock Synthesis 3.30 files into records. What the records mean is left to the translators."""

from .control import Control
from .data import Data
from .folder import Files, find_starter_file, read_files
from .forecast import Forecast
from .parameters import Parameter
from .starter import Starter
from .tokens import Option, Row
