"""How the DAGs fit into a team's Airflow: its calendar, assets, lineage and limits."""
