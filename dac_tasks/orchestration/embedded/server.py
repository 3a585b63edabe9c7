"""The Airflow that `dac up` runs: starting it, and talking to it from other commands."""

import contextlib
import datetime
import json
import secrets
import socket
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock

from dac_tasks.artifacts.files import read_json, write_json
from dac_tasks.errors import DacError
from dac_tasks.orchestration import CONNECTION_VARIABLE, OWN_DATABASE_VARIABLE, TRAINING_DAG
from dac_tasks.orchestration.embedded import home
from dac_tasks.orchestration.submitting.sparks import SparkChoice
from dac_tasks.storage import Location

USER = "admin"
START_SECONDS = 300
# Not `airflow standalone`, which listens on every interface and starts log servers that do too.
COMPONENTS = (("api-server",), ("dag-processor",), ("scheduler", "--skip-serve-logs"))


@dataclass(frozen=True)
class Server:
    folder: Path

    @classmethod
    def of(cls, output: Location) -> "Server":
        return cls(home.folder_for(output) / "server")

    def _file(self, name: str) -> Location:
        return Location.of(self.folder / name)

    @property
    def record(self) -> dict[str, Any]:
        """The address and the settings of the latest `dac up`."""
        return read_json(self._file("dac.json")) if (self.folder / "dac.json").exists() else {}

    @property
    def password(self) -> str:
        return read_json(self._file("passwords.json"))[USER]

    def is_up(self) -> bool:
        if not self.record:
            return False
        try:
            with FileLock(self.folder / ".running").acquire(timeout=0):
                return False
        except TimeoutError:
            return True

    def call(self, path: str, body: dict[str, Any] | None = None, method: str | None = None) -> Any:
        token = self._request("/auth/token", {"username": USER, "password": self.password}, {}, None)
        headers = {"Authorization": f"Bearer {token['access_token']}"}
        return self._request(f"/api/v2{path}", body, headers, method)

    def _request(self, path: str, body: Any, headers: dict[str, str], method: str | None) -> Any:
        url, data = self.record["url"], None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(
            url + path, data, {"Content-Type": "application/json", **headers}, method=method
        )
        try:
            # No proxy: the password must not leave the machine.
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                request, timeout=120
            ) as reply:
                return json.load(reply)
        except OSError as error:
            if isinstance(getattr(error, "reason", None), ConnectionRefusedError):
                raise DacError(
                    f"Airflow at {url} has stopped. Start `dac up` again, and unfinished runs will go on."
                ) from None
            cause = error.read().decode() if isinstance(error, urllib.error.HTTPError) else error
            raise DacError(
                f"Airflow at {url} did not take a request: {cause}. See {self.folder / 'logs'}."
            ) from None

    @contextlib.contextmanager
    def running(
        self, port: int, settings: dict[str, Any], scheduled: bool, spark: SparkChoice, jvms: int | None
    ) -> Iterator[dict[str, psutil.Popen]]:
        """Yields the components once the UI answers and knows the DAG, and stops them afterwards."""
        self.folder.mkdir(parents=True, exist_ok=True)
        alive = FileLock(self.folder / ".running")
        try:
            alive.acquire(timeout=1)
        except TimeoutError:
            raise DacError(
                f"`dac up` is already running for this output, at {self.record.get('url')}."
            ) from None
        children: dict[str, psutil.Popen] = {}
        try:
            _check_free(port)
            self.folder.chmod(0o700)  # it holds the password and Airflow's keys
            if not (self.folder / "passwords.json").exists():
                write_json(self._file("passwords.json"), {USER: secrets.token_hex(8)})
            write_json(self._file("dac.json"), {"url": f"http://127.0.0.1:{port}", "settings": settings})
            variables = self._environment(port, settings, scheduled)
            options = json.dumps({"spark": spark.fields(), "jvms": jvms})
            step = ["dac_tasks.orchestration.embedded.inside", "set_up", options]
            children["set-up"] = home.start(step, variables, self.log("set-up"))
            if children["set-up"].wait():
                raise DacError(f"Airflow's database could not be set up. See {self.log('set-up')}.")
            children.clear()
            for component in COMPONENTS:
                children[component[0]] = home.start(
                    ["airflow", *component], variables, self.log(component[0])
                )
            self._await_dag(children)
            yield children
        finally:
            home.stop(list(children.values()))
            alive.release()

    def log(self, component: str) -> Path:
        return self.folder / "logs" / f"{component}.log"

    def check_alive(self, children: dict[str, psutil.Popen]) -> None:
        for name, child in children.items():
            if child.poll() is not None:
                raise DacError(f"Airflow's {name} has stopped. See {self.log(name)}, and run `dac up` again.")

    def _await_dag(self, children: dict[str, psutil.Popen]) -> None:
        started = time.time()
        while time.time() - started < START_SECONDS:
            self.check_alive(children)
            with contextlib.suppress(DacError):
                # An earlier `dac up` may have stored the DAG with other defaults.
                parsed = self.call(f"/dags/{TRAINING_DAG}")["last_parsed_time"]
                if parsed and datetime.datetime.fromisoformat(parsed).timestamp() > started:
                    return
            time.sleep(1)
        raise DacError(f"Airflow did not come up in {START_SECONDS} seconds. See {self.folder / 'logs'}.")

    def _environment(self, port: int, settings: dict[str, Any], scheduled: bool) -> dict[str, str]:
        url = f"http://127.0.0.1:{port}"
        return {
            # A connection in the environment would hide the one that the UI shows.
            **{
                name: value
                for name, value in home.environment(self.folder).items()
                if name != CONNECTION_VARIABLE
            },
            # An empty variable counts as unset, and `missing` reads a lone comma as it does no text.
            **{
                f"DAC_{name.upper()}": str(value) or ","
                for name, value in settings.items()
                if value is not None
            },
            **({} if scheduled else {"DAC_SCHEDULE": "none"}),
            "AIRFLOW__API__HOST": "127.0.0.1",
            "AIRFLOW__API__PORT": str(port),
            "AIRFLOW__API__BASE_URL": url,
            "AIRFLOW__API_AUTH__JWT_SECRET": secrets.token_hex(64),
            "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"{url}/execution/",
            "AIRFLOW__CORE__PARALLELISM": "4",
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": f"{USER}:admin",
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(self.folder / "passwords.json"),
            "AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": "300",
            "AIRFLOW__DATABASE__SQL_ALCHEMY_CONNECT_ARGS": f"{__package__}.database.CONNECT_ARGS",
            OWN_DATABASE_VARIABLE: "1",
            "no_proxy": "127.0.0.1",
        }


def _check_free(port: int) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise DacError(f"Port {port} cannot be used ({error}). Choose another with --port.") from None
