from .graph import GraphLaplacian as GraphLaplacian
from .joint import Joint as Joint
from .matern import Matern as Matern
from .normal import Normal as Normal
from .transforms import Exp as Exp
from .transforms import LevelSet as LevelSet
from .zones import Zones as Zones
