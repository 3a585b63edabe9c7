"""Given a peer's name and Parquet files to train and test on, prints its figures as JSON. It needs no DAC."""

import importlib
import json
import sys
import time

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score


def ebm(rows: pd.DataFrame, labels: pd.Series) -> tuple[object, int]:
    """Its defaults, but for two outer bags in place of fourteen. A term is a cell of its tables."""
    from interpret.glassbox import ExplainableBoostingClassifier

    model = ExplainableBoostingClassifier(outer_bags=2).fit(rows, labels)
    return model, sum(table.size for table in model.term_scores_)


def optbinning(rows: pd.DataFrame, labels: pd.Series) -> tuple[object, int]:
    """Its defaults. A term is a line of its scorecard, but for the bins that hold no rows."""
    from optbinning import BinningProcess, Scorecard

    texts = [name for name in rows if not pd.api.types.is_numeric_dtype(rows[name])]
    binning = BinningProcess(list(rows), categorical_variables=texts)
    model = Scorecard(binning, LogisticRegression(max_iter=1_000)).fit(rows, labels)
    return model, np.count_nonzero(model.table(style="detailed")["Count"])


if __name__ == "__main__":
    fit = {"EBM": ebm, "optbinning": optbinning}[sys.argv[1]]
    training, test = (pd.read_parquet(path) for path in sys.argv[2:])
    training, test = (
        rows.astype(dict.fromkeys(rows.select_dtypes("category"), object)) for rows in (training, test)
    )
    importlib.import_module("interpret.glassbox" if fit is ebm else "optbinning")  # not part of the time
    started = time.perf_counter()
    model, terms = fit(training.drop(columns="target"), training["target"])
    seconds = time.perf_counter() - started
    auroc = roc_auc_score(test["target"], model.predict_proba(test.drop(columns="target"))[:, 1])
    print(json.dumps({"auroc": auroc, "seconds": seconds, "terms": int(terms)}))
