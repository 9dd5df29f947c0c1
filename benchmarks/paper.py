"""Compare a full run of the paper with a separate implementation of the same methods.

    rscc run paper && python benchmarks/paper.py [RESULTS_FOLDER]

independent.csv holds that implementation's figures, from 1,000 to 20,000 macroreplications. EPGS must agree
to 0.015 and ENR to 2%. Where TS+'s cost is heavy-tailed, its median must agree to 5% instead.
"""

import sys
from pathlib import Path

import pandas as pd

import rscc

KEYS = ["study", "problem", "procedure"]


def main(folder: Path) -> int:
    ours = rscc.summarize(*(folder / f"table{n}.zarr" for n in (1, 2, 3))).set_index(KEYS)
    theirs = pd.read_csv(Path(__file__).with_name("independent.csv"), index_col=KEYS)
    ours = ours.loc[theirs.index]
    epgs = (ours.epgs - theirs.epgs).abs()
    median = (ours.median_replications / theirs.median_replications - 1).abs()
    enr = (ours.enr / theirs.enr - 1).abs()[median.isna()]
    agree = (epgs <= 0.015) & ((enr <= 0.02).reindex(epgs.index, fill_value=False) | (median <= 0.05))
    agree &= ours.done >= 1000
    print(f"{agree.sum()} of {len(agree)} cells agree.")
    print(f"Largest differences: EPGS {epgs.max():.4f}, ENR {enr.max():.2%}, median {median.max():.2%}.")
    if not agree.all():
        print(
            ours[~agree][["done", "epgs", "enr", "median_replications"]].join(theirs, rsuffix="_independent")
        )
    return 0 if agree.all() else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "results")))
