"""What a ring change costs: its speed, clients' latency meanwhile, and the proxy's memory."""

from .parts import GROWTH, PARTS, Plan, table
from .pool import FILL

__all__ = ["FILL", "GROWTH", "PARTS", "Plan", "table"]
