"""The Python interface. What users may rely on is exported from the top of the package."""
