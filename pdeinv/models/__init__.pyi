from .darcy import Darcy as Darcy
from .function import Function as Function
