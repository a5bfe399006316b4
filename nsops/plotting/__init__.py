"""Pictures of volumes. Matplotlib is imported only when one is drawn."""

from nsops.plotting.plot import Plot

__all__ = ["Plot"]
