"""Lee and Carter's decomposition, on any of several transforms of the life table."""

from gapc.predictors.decomposition.coherent import LiLee
from gapc.predictors.decomposition.lee_carter import BoothMaindonaldSmith, LeeCarter, LeeMiller, Tlb
from gapc.predictors.decomposition.model import Coda, LogitL, LogitQ
from gapc.predictors.decomposition.rotation import Rotated
from gapc.predictors.decomposition.walk import RatesWalk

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
