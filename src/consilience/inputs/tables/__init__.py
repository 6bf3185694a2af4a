"""Evidence tables: spreadsheets that are read, checked cell by cell, and written out as BUGS."""
