from pathlib import Path

import yaml

PATH = Path(__file__).resolve().parents[1] / "docker-compose.yaml"


def services():
    return yaml.safe_load(PATH.read_text())["services"]
