"""The compose file, without Docker. The cluster acceptance test runs its commands."""

import json
import re
import subprocess
import sys

import compose_file
from stores import program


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
            if re.search("PASSWORD|SECRET|KEY(?!_ID)|SQL_ALCHEMY_CONN", name):
                assert re.search(r"\$\{(POSTGRES|S3)_PASSWORD:\?", value)


def test_docker_compose_reads_it_and_spark_gets_no_volume_and_no_secret():
    secrets = {"POSTGRES_PASSWORD": "secret-one", "S3_PASSWORD": "secret-two"}
    command = [program("docker-compose"), "--file", compose_file.PATH, "config", "--format", "json"]
    services = json.loads(subprocess.check_output(command, env=secrets))["services"]
    spark = [service for name, service in services.items() if name.startswith("spark-")]
    assert len(spark) == 3 and not any("volumes" in service for service in spark)
    assert "secret-" not in json.dumps(spark) and "secret-two" in json.dumps(services["airflow-scheduler"])
