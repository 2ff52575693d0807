"""CSV that a spreadsheet opens safely, and that reads back whole.

Text that a spreadsheet would run as a formula gets a leading apostrophe, which the reader takes off again.
"""

import re
from datetime import datetime

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"'*[\s=+\-@＝＋－＠]")


def csv_text(frame: pd.DataFrame) -> str:
    """The table without its index. Numbers keep every digit, and missing values are empty.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `unguard` takes off again.
    """
    rows = [map(str, frame.columns), *frame.itertuples(index=False, name=None)]
    return "".join((",".join(map(_cell, row)) or '""') + "\n" for row in rows)


def unguard(cell: str) -> str:
    """The text that `csv_text` was given for this cell."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _cell(value: object) -> str:
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value))
    if isinstance(value, int | np.integer):
        return str(value)
    text = value.isoformat() if isinstance(value, datetime) else str(value)
    if _FORMULA.match(text):
        text = f"'{text}"
    # Quotes also keep a cell whole where the spreadsheet's own delimiter is the semicolon.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;|\t\r\n#]|^[%!/]', text) else text
