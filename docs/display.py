"""How the site shows what an example gives. It is run, unseen, before each page's examples."""

import io
import warnings

import matplotlib
import pandas as pd
from IPython import get_ipython
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def as_png(drawn: Figure | Axes) -> bytes:
    drawn.figure.savefig(image := io.BytesIO(), format="png", dpi=110, bbox_inches="tight")
    return image.getvalue()


matplotlib.use("agg")
pd.set_option("display.max_rows", 14, "display.max_columns", 14, "display.precision", 4)
warnings.formatwarning = lambda message, category, *rest, **more: (
    f"{category.__name__}: {message}\n"
)

shell = get_ipython()
shell.ast_node_interactivity = "all"
for kind in (Figure, Axes):
    shell.display_formatter.formatters["image/png"].for_type(kind, as_png)
