"""An auth manager under which a guest may see DAGs, but not their XComs."""

from airflow.api_fastapi.auth.managers.models.resource_details import DagAccessEntity
from airflow.api_fastapi.auth.managers.simple.simple_auth_manager import SimpleAuthManager


class TeamRights(SimpleAuthManager):
    def is_authorized_dag(self, *, user, access_entity=None, **others):
        if user.username == "guest" and access_entity == DagAccessEntity.XCOM:
            return False
        return super().is_authorized_dag(user=user, access_entity=access_entity, **others)
