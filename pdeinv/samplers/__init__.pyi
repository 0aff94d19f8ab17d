from .auto import Auto as Auto
from .hmc import HMC as HMC
from .kernel import Kernel as Kernel
from .kernel import Proposal as Proposal
from .mala import MALA as MALA
from .pcn import PCN as PCN
