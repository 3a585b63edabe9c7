"""Drives a running Airflow through its REST API, and signs in to its UI."""

import re
from urllib.parse import quote

import requests
from playwright.sync_api import expect
from watching import wait_for


class Airflow:
    def __init__(self, url, password, user="admin"):
        self.url, self.password, self._session = url, password, requests.Session()
        self._session.trust_env = False
        reply = self._session.post(f"{url}/auth/token", json={"username": user, "password": password})
        self._session.headers["Authorization"] = f"Bearer {reply.json()['access_token']}"

    def call(self, path, body=None, method=None):
        reply = self._session.request(
            method or ("POST" if body else "GET"), f"{self.url}/api/v2{path}", json=body
        )
        assert reply.ok, reply.text
        return reply.json()

    def status(self, path):
        return self._session.get(self.url + path).status_code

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


def signed_in(browser, api, **options):
    """A page that shows the training DAG."""
    page = browser.new_context(viewport={"width": 1500, "height": 950}, **options).new_page()
    page.set_default_timeout(60_000)
    expect.set_options(timeout=60_000)
    page.goto(f"{api.url}/dags/dac_train")
    page.locator("input[name=username]").fill("admin")
    page.locator("input[name=password]").fill(api.password)
    page.locator("button[type=submit]").click()
    page.wait_for_url(re.compile(r"^(?!.*/auth/)"))
    page.goto(f"{api.url}/dags/dac_train")
    return page
