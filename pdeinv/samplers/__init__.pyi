from .auto import Auto as Auto
from .guided import GuidedHMC as GuidedHMC
from .hmc import HMC as HMC
from .kernel import Kernel as Kernel
from .mala import MALA as MALA
from .metropolis import Proposal as Proposal
from .metropolis import StepInfo as StepInfo
from .pcn import PCN as PCN
