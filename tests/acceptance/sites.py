"""What a site's Spark has of its own: a Python, defaults, and event logs that tell how it was run."""

import importlib.metadata
import json
import venv

from stores import SECRET


def numeric_python(folder, *more):
    """A Python with the numeric libraries alone: no Airflow, Great Expectations or DAC."""
    venv.create(folder, symlinks=True)
    (site,) = folder.glob("lib/*/site-packages")
    for name in ("numpy", "scipy", "numba", "llvmlite", "pyarrow", *more):
        distribution = importlib.metadata.distribution(name)
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            (site / top).symlink_to(distribution.locate_file(top))
    return folder / "bin" / "python"


class Site:
    """Its defaults are those that a job must either keep or overrule."""

    def __init__(self, folder, **more):
        self.events = folder / "events"
        self.events.mkdir(parents=True)
        self.variables = {"SPARK_CONF_DIR": str(folder)}
        self.python = numeric_python(folder / "python")
        defaults = {
            "spark.submit.deployMode": "cluster",
            "spark.pyspark.python": self.python,
            "spark.executorEnv.PYTHONPATH": "/site/libraries",
            "spark.eventLog.enabled": "true",
            "spark.eventLog.dir": self.events,
            "spark.eventLog.compress": "false",
            "spark.eventLog.rolling.enabled": "false",
            # Only what Spark itself copies from the AWS variables for its connector is hidden.
            "spark.redaction.regex": "^fs[.]s3",
            "spark.ui.enabled": "false",
            **more,
        }
        (folder / "spark-defaults.conf").write_text("".join(f"{k} {v}\n" for k, v in defaults.items()))

    def jobs(self):
        """Each job's configuration, with its `version`."""
        found = []
        for log in (path for path in self.events.iterdir() if not path.name.startswith(".")):
            text = log.read_text()
            assert SECRET not in text
            events = list(map(json.loads, text.splitlines()[:20]))
            conf = next(event["Spark Properties"] for event in events if "Spark Properties" in event)
            found.append(conf | {"version": events[0]["Spark Version"]})
        return found
