from .errors import DataError as DataError
from .errors import StoreError as StoreError
from .importing import read_table as read_table
from .records import RunRecord as RunRecord
from .records import Samples as Samples
from .store import Store as Store
