"""Reading a Human Mortality Database pair, and the same at ten times the size."""

import tempfile
from pathlib import Path

import pandas as pd

import gapc
from benchmarks._tools import data_dir, seconds, shown, table


def _enlarged(source: Path, folder: Path, times: int) -> Path:
    """The file with its years repeated further on, each time with other numbers."""
    lines = source.read_text().splitlines()
    rows = [line.split() for line in lines[3:]]
    span = int(rows[-1][0]) - int(rows[0][0]) + 1
    body = [
        f"{int(year) + copy * span:6}{age:>12}"
        + "".join(f"{float(value) * (1 + copy / 7):18.2f}" for value in values)
        for copy in range(times)
        for year, age, *values in rows
    ]
    (folder / source.name).write_text("\n".join([*lines[:3], *body, ""]))
    return folder / source.name


def _with_pandas(path: Path) -> pd.DataFrame:
    rows = pd.read_csv(path, sep=r"\s+", skiprows=2, dtype={"Age": str})
    return rows.pivot(index="Age", columns="Year", values="Male")


def _times(files: list[Path], repeats: int) -> tuple[float, float]:
    ours = seconds(lambda: gapc.read(*files, sex="male"), repeats)
    return ours, seconds(lambda: [_with_pandas(file) for file in files], repeats)


def main() -> None:
    pair = [data_dir() / "hmd" / f"DNK.{kind}_1x1.txt" for kind in ("Deaths", "Exposures")]
    small = _times(pair, 7)
    with tempfile.TemporaryDirectory() as folder:
        large = _times([_enlarged(file, Path(folder), 10) for file in pair], 3)
    cases = [
        ("Read a pair of 1.5 MB each", small, "0.3 s"),
        (f"Ten times the size ({large[0] / small[0]:.1f} times the time)", large, "linear"),
    ]
    table(
        ["Work", "gapc", "pandas, told the layout", "gapc / pandas", "Target"],
        [
            [work, shown(ours), shown(theirs), f"{ours / theirs:.1f}", target]
            for work, (ours, theirs), target in cases
        ],
    )


if __name__ == "__main__":
    main()
