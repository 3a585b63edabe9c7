"""Asks of the JVM what the stages do, for its class archive. Usage: spark-submit rehearsal.py"""

from dac_tasks.stages.job import submit_rehearsal

if __name__ == "__main__":
    submit_rehearsal()
