"""What every reader of a workbook or a delimited file shares: cells, numerals, and the marks that exclude a row."""
