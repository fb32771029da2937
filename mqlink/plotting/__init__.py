"""Figures and CSV files, from plain rows."""

from mqlink.plotting.bler import draw_bler, sweep_chart
from mqlink.plotting.chart import Chart, Look, Series, looks_for
from mqlink.plotting.files import export, write_chart, write_csv, write_figure, write_results, write_text
from mqlink.plotting.on_axes import draw_chart, plot_chart
from mqlink.plotting.rates import draw_rates
from mqlink.plotting.style import new_axes

__all__ = [
    "Chart",
    "Look",
    "Series",
    "draw_bler",
    "draw_chart",
    "draw_rates",
    "export",
    "looks_for",
    "new_axes",
    "plot_chart",
    "sweep_chart",
    "write_chart",
    "write_csv",
    "write_figure",
    "write_results",
    "write_text",
]
