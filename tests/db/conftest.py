from tests.db.stores import store, target
from tests.postgres import postgres_server, postgres_url

__all__ = ["postgres_server", "postgres_url", "store", "target"]
