"""What each observation estimates, from the model's slopes: the rank, where to split, and where a bias acts."""
