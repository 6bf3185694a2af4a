"""Draws made elsewhere, from CSV, a workbook or CODA."""
