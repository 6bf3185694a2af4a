"""From the rows of a sheet of trials, in any layout, to checked outcomes and tests."""
