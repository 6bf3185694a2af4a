"""The colours of the plots and the graph, from Okabe and Ito's set, which suits colour-blind readers."""

BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#9aa5ae", "#1f2a33"
# The orange, dark enough for text.
CAUTION = "#a84300"
