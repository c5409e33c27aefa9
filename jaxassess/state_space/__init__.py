"""State-space models, whose numbers and fishing mortality at age are random effects."""

from .model import StateSpaceModel
from .observations import AggregateIndex, CatchAtAge, LogObservation, SurveyAtAge
from .processes import FishingWalk, RecruitmentProcess
from .states import States
