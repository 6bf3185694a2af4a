"""What child processes do for the server, which itself never reads a model or a workbook."""
