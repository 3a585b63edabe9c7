"""A real PostgreSQL server of the tests' own, on loopback."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from needs import lacking


def _binaries():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    initdb = debian[-1] if debian else shutil.which("initdb")
    if initdb is None:
        lacking("PostgreSQL's server is not installed (Debian: apt-get install postgresql)")
    return Path(initdb).resolve().parent


@pytest.fixture(scope="session")
def postgres():
    """The URL of an empty database, as psycopg takes it."""
    binaries, password = _binaries(), secrets.token_hex(8)
    user = "nobody" if os.geteuid() == 0 else None  # the server refuses to run as root
    # Not pytest's tmp_path, which another user cannot enter.
    with tempfile.TemporaryDirectory(prefix="dac-postgres-") as name:
        folder = Path(name)
        (folder / "password").write_text(password)
        for path in (folder, folder / "password") if user else ():
            shutil.chown(path, user)

        def run(program, *arguments):
            command = [binaries / program, "-D", folder / "data", *arguments]
            done = subprocess.run(command, user=user, cwd=folder, capture_output=True, text=True)
            log = (folder / "log").read_text() if (folder / "log").exists() else ""
            assert done.returncode == 0, done.stderr + log

        run(
            "initdb",
            "-U",
            "dac",
            "-A",
            "scram-sha-256",
            "--pwfile=password",
            "-E",
            "UTF8",
            "--no-locale",
            "-N",
        )
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        options = f"-h 127.0.0.1 -p {port} -c unix_socket_directories='' -c fsync=off"
        run("pg_ctl", "start", "--wait", "--log", folder / "log", "-o", options)
        try:
            yield f"postgresql://dac:{password}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "--wait", "--mode", "immediate")
