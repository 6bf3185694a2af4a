"""What is recognised in a graph, however the model is written: estimands, trials' arms, tricks, groups and jumps."""
