"""Tables in workbooks and CSV files, checked cell by cell and translated to BUGS.

Each kind of table is a `Design` in a folder of its own, listed in `designs`. The modules here serve every kind.
"""
