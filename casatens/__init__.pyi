from .errors import CasatensError as CasatensError
from .errors import CasatensWarning as CasatensWarning
from .errors import ControlError as ControlError
from .errors import FileError as FileError
from .errors import ModelError as ModelError
from .errors import SimulationError as SimulationError
from .errors import StaticsError as StaticsError
from .errors import StructureError as StructureError
