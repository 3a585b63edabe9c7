"""A team's cluster policy: every failure goes to its notifier."""

import json
import os
from pathlib import Path


def task_policy(task):
    from airflow.sdk import BaseNotifier

    class Pager(BaseNotifier):
        template_fields = ("text",)
        text = "{{ exception }}"

        def notify(self, context):
            with Path(os.environ["TEAM_FOLDER"], "paged").open("a") as file:
                print(json.dumps([context["run_id"], context["ti"].task_id, self.text]), file=file)

    task.on_failure_callback = [Pager()]
