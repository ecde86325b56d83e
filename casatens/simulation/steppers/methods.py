"""The integration methods, by the names that `simulate` takes."""

from .dop853 import DOP853
from .idas import IDAS
from .rodas5p import RODAS5P

METHODS = {"explicit": DOP853, "stiff": RODAS5P, "idas": IDAS}
