"""The README's model beside boosting: `python -m benchmarks.first_model`. Prints Markdown."""

import dataclasses

from benchmarks import peers, splits
from benchmarks.accuracy import SIZE, fit, fit_peer, show, size

MAX_RULES = (12, None)
PEERS = {
    "LightGBM, defaults": peers.default_lightgbm,
    "LightGBM, tuned": peers.tuned_lightgbm,
    "CatBoost": peers.CatBoost,
}


def main() -> None:
    path, settings = splits.TABLES["bank"]
    split = splits.every_fifth("bank", path, dataclasses.replace(settings, ignore="duration"))
    ours = [fit(split, max_rules=most) for most in MAX_RULES]
    lines = [["Scorecard", f"{figures['auroc']:.4f}", size(figures)] for figures in ours]
    lines += [[name, f"{fit_peer(split, peer)['auroc']:.4f}", ""] for name, peer in PEERS.items()]
    show("Bank calls, without their duration", ["Model", "Test AUROC", SIZE], lines)


if __name__ == "__main__":
    main()
