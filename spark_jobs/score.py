"""Scores a day to Parquet. Usage: spark-submit score.py REQUEST_FOLDER"""

from dac_tasks.stages.job import submit_scoring

if __name__ == "__main__":
    submit_scoring()
