"""Drawing from plain tables. matplotlib is imported only when something is drawn."""

from gapc.plots.components import Bands, plot_components
from gapc.plots.experience import plot_experience
from gapc.plots.residuals import plot_residuals
