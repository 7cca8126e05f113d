"""Direct, indirect and total impacts."""

from spsmodels.impacts.event_study import EventStudy
from spsmodels.impacts.results import Impacts
