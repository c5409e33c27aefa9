"""What every part of the restatement works from."""

from typing import NamedTuple

from .cycle import Cycle
from .ogives import Ogives
from .partition import Partition
from .restatement import Restatement


class Frame(NamedTuple):
    restated: Restatement
    cycle: Cycle
    partition: Partition
    ogives: Ogives
