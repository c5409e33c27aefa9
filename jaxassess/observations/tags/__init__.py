"""Tag data. Brownie tags are followed by length or by age, and Petersen tags and recapture counts by age."""

from .backward_pass import brownie_probabilities
from .base import Tags
from .brownie import BrownieTags
from .brownie_age import BrownieAgeTags
from .petersen import PetersenTags
from .recapture_counts import RecaptureCounts
