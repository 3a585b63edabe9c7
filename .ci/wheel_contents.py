"""Build hook: a wheel carries the DAGs, jobs and include files inside the package."""

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class WheelContents(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        # An editable install reads the checkout; copies would go stale and shadow the package.
        if version != "editable":
            for folder in ("dags", "spark_jobs", "include"):
                build_data["force_include"][folder] = f"dac_tasks/{folder}"
