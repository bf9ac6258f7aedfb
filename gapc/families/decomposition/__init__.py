"""Lee and Carter's decomposition, on any of several transforms of the life table."""

from gapc.families.decomposition.coherent import LiLee
from gapc.families.decomposition.lee_carter import BoothMaindonaldSmith, LeeCarter, LeeMiller, Tlb
from gapc.families.decomposition.model import Coda, LogitL, LogitQ
from gapc.families.decomposition.rotation import Rotated
from gapc.families.decomposition.walk import RatesWalk

PRESETS = {
    "lc-svd": LeeCarter,
    "tlb": Tlb,
    "lee-miller": LeeMiller,
    "bms": BoothMaindonaldSmith,
    "lc-rotated": Rotated,
    "logit-q": LogitQ,
    "logit-l": LogitL,
    "coda": Coda,
    "li-lee": LiLee,
    "rwd": RatesWalk,
}
