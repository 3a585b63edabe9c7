import argparse
import importlib
import os
import subprocess
import sys
from pathlib import Path

# Each case's module, and its rows and repeats at the quick and at the full size.
CASES = {
    "mining": ("mining", (500_000, 3), (2_000_000, 3)),
    "scoring": ("scoring", (200_000, 3), (1_000_000, 7)),
    "one_row": ("scoring", (50, 3), (100, 3)),
    "reasons": ("scoring", (150_000, 3), (1_000_000, 5)),
    "broad_fits": ("beside_boosting", (0, 1), (0, 3)),
    "criteo_fit": ("beside_boosting", (0, 1), (0, 3)),
    "flights_fit": ("beside_boosting", (300_000, 1), (2_400_000, 1)),
    "criteo_on_spark": ("beside_boosting", (0, 1), (0, 1)),
    "flights_on_spark": ("beside_boosting", (400_000, 1), (2_400_000, 1)),
    "synthetic_on_spark": ("beside_boosting", (500_000, 1), (20_000_000, 1)),
    "small_run": ("beside_release", (80_000, 1), (80_000, 1)),
    "flights_run": ("beside_release", (400_000, 1), (2_400_000, 1)),
    "large_run": ("beside_release", (500_000, 1), (20_000_000, 1)),
    "rare_rules": ("pipeline", (1_000_000, 1), (4_000_000, 1)),
    "forest": ("on_spark", (200_000, 3), (2_500_000, 3)),
    "validation": ("pipeline", (500_000, 1), (5_000_000, 2)),
    "table_validation": ("lakehouse", (500_000, 1), (3_000_000, 3)),
    "guarding": ("guarding", (0, 1), (1_000_000, 1)),  # 0 is real rows
    "bucket": ("on_bucket", (200_000, 1), (2_000_000, 1)),
    "whole_dag": ("pipeline", (500_000, 1), (20_000_000, 1)),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description="Speed beside the peers.")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"Of {', '.join(CASES)}. Default: all.")
    parser.add_argument("--size", choices=("quick", "full"), default="quick")
    parser.add_argument("--rows", type=int, help="Instead of the size's own number.")
    parser.add_argument("--repeats", type=int, help="Instead of the size's own number.")
    parser.add_argument("--work", type=Path, default="build/benchmarks", help="For inputs; full needs 12 GB.")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    if len(arguments.cases) == 1:
        module, quick, full = CASES[arguments.cases[0]]
        rows, repeats = full if arguments.size == "full" else quick
        arguments.work.mkdir(parents=True, exist_ok=True)
        case = getattr(importlib.import_module(f"benchmarks.speed.{module}"), arguments.cases[0])
        case(arguments.work.resolve(), arguments.rows or rows, arguments.repeats or repeats)
        return
    print(f"{os.cpu_count()} cores. Times are medians; memory is the peak of any one process.", flush=True)
    options = [text for text in sys.argv[1:] if text not in CASES]
    for name in arguments.cases or CASES:  # a process for each, so that none inherits another's memory
        subprocess.run([sys.executable, "-m", "benchmarks.speed", name, *options], check=True)


if __name__ == "__main__":
    main()
