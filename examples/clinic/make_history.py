"""Write history.csv: a synthetic year of a clinic that is closed on Sundays."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

if __name__ == "__main__":
    rng = np.random.default_rng(7)
    days = [day for k in range(364) if (day := date(2025, 1, 1) + timedelta(k)).weekday() < 6]
    usual = [38 + 8 * np.cos(2 * np.pi * day.month / 12) - 8 * (day.weekday() == 5) for day in days]
    rows = [f"{day:%d/%m/%Y},{rng.normal(level, 4):.0f}\n" for day, level in zip(days, usual, strict=True)]
    Path(__file__).with_name("history.csv").write_text("date,forecast\n" + "".join(rows))
