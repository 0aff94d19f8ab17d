from .convolution import Convolution as Convolution
from .darcy import Darcy as Darcy
from .function import Function as Function
from .eit.model import EIT as EIT
from .linear import Linear as Linear
from .linear import PointValues as PointValues
