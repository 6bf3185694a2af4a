"""From a study to its results. `parts` lists what an analysis holds, `runner` runs it, and `assembly` joins it."""
