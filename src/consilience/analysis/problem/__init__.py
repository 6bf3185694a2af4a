"""A study bound to its model, with its scenarios and proposed studies. Nothing here samples."""
