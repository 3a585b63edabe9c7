"""The commands that run the DAG, and the one that makes days to try it on."""
