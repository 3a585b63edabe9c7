"""The compose file, without Docker. The cluster acceptance test runs its commands."""

import re
import subprocess
import sys

import compose_file


def test_it_follows_the_compose_specification():
    schema = ["--builtin-schema", "vendor.compose-spec"]
    subprocess.run([sys.executable, "-m", "check_jsonschema", *schema, compose_file.PATH], check=True)


def test_services_have_health_checks_loopback_ports_and_no_secret():
    services = compose_file.services()
    assert [name for name, service in services.items() if "healthcheck" not in service] == ["airflow-init"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    for service in services.values():
        assert set(service.get("depends_on", [])) <= set(services)
        for name, value in service["environment"].items():
            if re.search("PASSWORD|SECRET|KEY|SQL_ALCHEMY_CONN", name):
                assert "${POSTGRES_PASSWORD:?" in value
