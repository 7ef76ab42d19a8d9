"""Showing users' names in a figure as they were written."""

from matplotlib.figure import Figure
from matplotlib.text import Text


def with_plain_text(figure: Figure) -> Figure:
    """Keep matplotlib from reading the text between two dollar signs as a formula."""
    for text in figure.findobj(Text):
        if "$" in text.get_text():
            text.set(parse_math=False, usetex=False)
    return figure
