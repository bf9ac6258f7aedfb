"""Models of several populations that a formula alone cannot state."""

from gapc.families.joint.li_lee import PoissonLiLee
from gapc.families.joint.m7_m5 import BookAndReference
from gapc.families.joint.product_ratio import ProductRatio

PRESETS = {"li-lee-poisson": PoissonLiLee, "product-ratio": ProductRatio, "m7-m5": BookAndReference}
