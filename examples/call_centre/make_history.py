"""Write history.csv: 300 synthetic hours, in which busier hours have shorter calls."""

from pathlib import Path

import numpy as np

if __name__ == "__main__":
    rng = np.random.default_rng(7)
    calls = np.round(rng.gamma(12, 4, 300))
    minutes = rng.lognormal(np.log(5.0) - 0.004 * (calls - 48), 0.15)
    rows = [
        f"{hour},{n:.0f},{length:.1f}\n"
        for hour, (n, length) in enumerate(zip(calls, minutes, strict=True), 1)
    ]
    Path(__file__).with_name("history.csv").write_text("hour,calls_per_hour,handle_minutes\n" + "".join(rows))
