"""The tables that the terminal and the report both show."""
