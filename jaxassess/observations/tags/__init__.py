"""Tag data. Brownie tags are followed by length, and Petersen tags and recapture counts by age."""

from .backward_pass import brownie_probabilities
from .base import Tags
from .brownie import BrownieTags
from .petersen import PetersenTags
from .recapture_counts import RecaptureCounts
