"""
### Train DAC on a window of days

A run belongs to one day. It waits for that day's file, trains on the window that ends with it, measures
the model by cross-validation, and publishes it. The gates `max_psi`, `min_auroc`, `max_auroc_drop` and
`max_flips` can refuse the day or the model.

- **Keep the model:** with `from_model` set to `current`, a run continues the published one.
- **Redo a stage:** clear its task. It is recomputed from the stored inputs, with this run's settings.
- **Change a setting without starting over:** trigger a new run with that setting and `start_from`.
- **Backfill:** validated days are shared between runs, and an old day never replaces a newer model.
- **A refused day:** the log of `validate` names the columns, and its Details tab links to the report.
- **Downstream:** the asset `dac_current_model` fires when the current model changes.
- **Results:** each task's figures stand beside it and in its XCom, and `publish` links to the report
  and the history.
"""

import datetime

from airflow.sdk import DAG, chain

from dac_tasks.orchestration.operators import Publish, SparkStage, Validate, WaitForDay
from dac_tasks.orchestration.params import daily_schedule, task_defaults, training_params

with DAG(
    "dac_train",
    doc_md=__doc__,
    schedule=daily_schedule(),
    start_date=datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC),  # so that any day can be backfilled
    catchup=False,
    params=training_params(),
    default_args=task_defaults() | {"weight_rule": "upstream"},  # finish a run before starting the next
    tags=["dac"],
) as dag:
    chain(
        WaitForDay(task_id="wait_for_day", doc_md="Waits for the day's file, and fixes the run's settings."),
        Validate(
            task_id="validate",
            doc_md="Reads each day into Parquet; checks it with Great Expectations, and for drift.",
        ),
        SparkStage(task_id="subsample", doc_md="Thins the window's common classes, for training only."),
        SparkStage(task_id="folds", doc_md="Deals the training rows into cross-validation folds."),
        SparkStage(task_id="mine", doc_md="Draws the bags, and mines each one's rules with CAP-growth."),
        SparkStage(task_id="consolidate", doc_md="Merges the bags' rules: a model per fold, and one of all."),
        SparkStage(task_id="weigh", doc_md="Fits the scorecard's points. Skipped by the `paper` preset."),
        SparkStage(
            task_id="evaluate", doc_md="Measures each fold's model, and the current one, on unseen rows."
        ),
        Publish(
            task_id="publish", doc_md="Writes the report, and publishes. Fails if a gate refuses the model."
        ),
    )
