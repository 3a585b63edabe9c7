"""Runs CAP-growth on every bag. Usage: spark-submit mine.py RUN_FOLDER"""

from dac_tasks.stages.job import submit_stage
from dac_tasks.stages.mine import mine

if __name__ == "__main__":
    submit_stage(mine)
