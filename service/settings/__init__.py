"""The model of every setting, and the site that they describe."""

from service.settings.model import Settings as Settings
from service.settings.model import load as load
