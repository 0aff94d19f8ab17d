from .function import Function as Function
from .gaussian import Gaussian as Gaussian
