"""The one reader behind every table that users bring, and the one writer of ours.

A table may have 2,000,000 rows and 16,384 columns, and a workbook 5,000,000 cells.
"""

from bayes_seis.formats.tables.columns import Column
from bayes_seis.formats.tables.reader import Table, parse_table, read_table
from bayes_seis.formats.tables.writer import csv_text

__all__ = ["Column", "Table", "csv_text", "parse_table", "read_table"]
