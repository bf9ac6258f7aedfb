"""What the papers' notebooks share: where the data are, and whether to use small settings."""

import os
from pathlib import Path

import pandas as pd

import gapc

QUICK = bool(os.environ.get("GAPC_QUICK"))


def data_file(name: str) -> Path:
    """A file in the folder that GAPC_DATA names."""
    if not os.environ.get("GAPC_DATA"):
        raise RuntimeError(f"Set GAPC_DATA to the folder that holds {name}.")
    return Path(os.environ["GAPC_DATA"]) / name


def hmd(population: str, sex: str) -> gapc.MortalityData:
    """One population of the Human Mortality Database."""
    files = (data_file(f"hmd/{population}.{name}_1x1.txt") for name in ("Deaths", "Exposures"))
    return gapc.read(*files, sex=sex)


def beside(ours: pd.DataFrame, printed: pd.DataFrame, digits: int) -> pd.DataFrame:
    """Our figure, with the printed one in brackets."""
    style = f"{{:.{digits}f}}".format
    return ours.map(style) + " (" + printed.loc[ours.index, ours.columns].map(style) + ")"
