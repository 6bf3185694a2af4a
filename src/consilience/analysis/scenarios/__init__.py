"""The study's scenarios, and the parts that compare them with the main analysis."""
