"""A team's own DAGs around DAC's."""

import json
import os
from pathlib import Path

from airflow.providers.standard.operators.trigger_dagrun import TriggerDagRunOperator
from airflow.sdk import DAG, Asset, task

with DAG("upstream", schedule=None):
    TriggerDagRunOperator(task_id="train", trigger_dag_id="dac_train", logical_date="2026-03-01")

with DAG("deploy", schedule=Asset("dac_current_model")):

    @task
    def deploy(triggering_asset_events=None):
        with Path(os.environ["TEAM_FOLDER"], "deployed").open("a") as file:
            print(json.dumps(triggering_asset_events[Asset("dac_current_model")][-1].extra), file=file)

    deploy()
