"""What was asked: a model, its data, and the questions put to them."""
