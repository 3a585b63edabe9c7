"""The interval of `order_by` beside what came later: `python -m benchmarks.out_of_time`. Prints Markdown."""

import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.accuracy import show
from benchmarks.peers import shared_data
from dac_tasks import DACClassifier

KNOWN_SHARES = (0.6, 0.7, 0.75, 0.8, 0.85, 0.9)


def line(rows: pd.DataFrame, share: float) -> list[str]:
    known, later = rows[: int(len(rows) * share)], rows[int(len(rows) * share) :]
    model = DACClassifier(order_by="date").fit(known.drop(columns="y"), known["y"])
    low, high = model.held_out_["auroc_interval"]
    auroc = roc_auc_score(later["y"], model.predict_proba(later.drop(columns="y"))[:, 1])
    return [f"{share:.0%}", f"{low:.3f} to {high:.3f}", f"{auroc:.3f}"]


def main() -> None:
    rows = pd.read_parquet(shared_data() / "large" / "inspections.parquet")
    header = ["Rows that were known", "Stated interval", "AUROC of the others"]
    show("Restaurant inspections", header, (line(rows, share) for share in KNOWN_SHARES))


if __name__ == "__main__":
    main()
