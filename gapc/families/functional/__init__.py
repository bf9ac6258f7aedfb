"""Hyndman and Ullah's functional models."""

from gapc.families.functional.model import HyndmanUllah, Robust, Weighted

PRESETS = {"hu": HyndmanUllah, "hu-robust": Robust, "hu-weighted": Weighted}
