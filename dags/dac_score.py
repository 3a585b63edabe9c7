"""
### Score a day with the published model

Writes Parquet under `scores/DAY` in the output folder: the rows' ids, their file and row number, `score`
and `prediction`; with `reasons` also `reason_1` and so on, and with `scale` also `points`. Scoring a day
again replaces its scores. The task's XCom names the folder and the model.
"""

from airflow.sdk import DAG

from dac_tasks.orchestration.operators import ScoreDay
from dac_tasks.orchestration.params import scoring_params, task_defaults

with DAG(
    "dac_score",
    doc_md=__doc__,
    schedule=None,
    params=scoring_params(),
    default_args=task_defaults(),
    tags=["dac"],
) as dag:
    ScoreDay(task_id="score", doc_md="Scores the day's files on Spark.")
