"""Runs a command in this process."""

import csv
import io
from typing import NamedTuple

import numpy as np
import pytest

from dac_tasks.cli.main import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out, newline="")))

    def column(self, name="score"):
        return np.array([float(row[name] or "nan") for row in self.rows])


@pytest.fixture
def dac(capsys):
    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Result(status, *capsys.readouterr())

    return run
