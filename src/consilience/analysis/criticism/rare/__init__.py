"""Events that are too rare to be drawn, and still move a mean: finding them, and drawing them with weights."""
