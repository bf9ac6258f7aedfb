"""A small population's mortality as a level and a slope in age against a reference."""

from gapc.families.relative.model import Relative

PRESETS = {"relative": Relative}
