from . import _runtime

_runtime.configure()
from .biology import *
from .fishery import *
from .dynamics import *
from .observations import *
from .model import *
from .parameters import Estimate
from .inference import *
from .advice import *
from .diagnostics import *
from .analyses import *
from .simulation import *
