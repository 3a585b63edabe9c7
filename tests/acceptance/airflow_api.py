"""Drives a running Airflow through its REST API."""

import time
from urllib.parse import quote

import requests
from watching import wait_for


class Airflow:
    def __init__(self, url, password):
        self.url, self.password, self._session = url, password, requests.Session()
        self._session.trust_env = False
        reply = self._session.post(f"{url}/auth/token", json={"username": "admin", "password": password})
        self._session.headers["Authorization"] = f"Bearer {reply.json()['access_token']}"

    def call(self, path, body=None, method=None, tries=10):
        reply = self._session.request(
            method or ("POST" if body else "GET"), f"{self.url}/api/v2{path}", json=body
        )
        if reply.status_code == 503 and tries > 1:  # SQLite was locked, and Airflow asks for another try
            time.sleep(1)
            return self.call(path, body, method, tries - 1)
        assert reply.ok, reply.text
        return reply.json()

    def dag_ids(self):
        return sorted(dag["dag_id"] for dag in self.call("/dags")["dags"])

    def runs(self, kind):
        return self.call(f"/dags/dac_train/dagRuns?run_type={kind}")["dag_runs"]

    def trigger(self, dag="dac_train", **conf):
        return self.call(f"/dags/{dag}/dagRuns", {"logical_date": None, "conf": conf})["dag_run_id"]

    def tasks(self, run_id, dag="dac_train"):
        found = self.call(f"/dags/{dag}/dagRuns/{run_id}/taskInstances")["task_instances"]
        return {task["task_id"]: task for task in found}

    def xcom(self, run_id, task, key, dag="dac_train"):
        return self.call(f"/dags/{dag}/dagRuns/{run_id}/taskInstances/{task}/xcomEntries/{key}")["value"]

    def report(self, run_id):
        reply = self._session.get(f"{self.url}/dac/reports/dac_train/{quote(run_id, safe='')}")
        assert reply.ok, reply.text
        return reply.text

    def outcome(self, run_id, dag="dac_train"):
        def ended():
            state = self.call(f"/dags/{dag}/dagRuns/{run_id}")["state"]
            return state if state in ("success", "failed") else None

        return wait_for(ended, seconds=1500, pause=3)
