import pandas as pd
import pytest

import gapc


def published(path):
    table = pd.read_csv(path, sep=r"\s+", skiprows=2)
    table["Age"] = table["Age"].str.extract(r"(\d+)")[0].astype(int)
    return table.pivot(index="Age", columns="Year", values="ex")


@pytest.mark.parametrize(
    ("sex", "layout", "tolerance"),
    [("female", "1x1", 0.04), ("male", "1x1", 0.04), ("female", "5x1", 0.1)],
)
def test_life_expectancy_matches_the_database(data_dir, sex, layout, tolerance):
    folder = data_dir / "hmd-layouts"
    data = gapc.read(
        folder / f"AUS.Deaths_{layout}.txt", folder / f"AUS.Exposures_{layout}.txt", sex=sex
    )
    theirs = published(folder / f"AUS.{sex[0]}ltper_{layout}.txt").loc[[0, 65, 80], 1960:]
    ours = data.table("e").loc[theirs.index, theirs.columns]
    assert (ours - theirs).abs().to_numpy().max() < tolerance
