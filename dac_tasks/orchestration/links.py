"""The links from a run to its report, and to the history of its output folder."""

from typing import Any
from urllib.parse import quote, urlsplit

from airflow.sdk import BaseOperatorLink, conf

REPORTS = "/dac/reports"


class ReportLink(BaseOperatorLink):
    name = "Report"

    def get_link(self, operator: Any, *, ti_key: Any) -> str:
        root = urlsplit(conf.get("api", "base_url", fallback="") or "").path.rstrip("/")
        return f"{root}{REPORTS}/{ti_key.dag_id}/{quote(ti_key.run_id, safe='')}"


class HistoryLink(ReportLink):
    name = "History"

    def get_link(self, operator: Any, *, ti_key: Any) -> str:
        return super().get_link(operator, ti_key=ti_key) + "?history=true"
