from .curves import Curves as Curves
from .function import Function as Function
from .gaussian import Gaussian as Gaussian
from .joint import Joint as Joint
from .labels import Labels as Labels
from .labels import Probit as Probit
from .student import StudentT as StudentT
