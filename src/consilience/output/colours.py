"""The colours of the plots and the graph, from Okabe and Ito's set, which suits colour-blind readers."""

BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#9aa5ae", "#1f2a33"
# Secondary text, a background bar, and the ground of a flagged row.
QUIET, PALE, TINT = "#55626d", "#dde2e6", "#fdf0e4"
# The orange, dark enough for text.
CAUTION = "#a84300"
