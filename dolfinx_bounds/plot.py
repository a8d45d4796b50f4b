"""Pictures of a problem or a certificate. They need the extra ``[plot]``, which is imported on first use.

Every function is collective, and rank 0 draws the whole body. With a ``path`` it writes that file, needs no
screen and returns ``None``. Without one, rank 0 gets a ``pyvista.Plotter`` or a Matplotlib figure to change
or to show, and the other ranks get ``None``.
"""

from .pictures.drawing import boundaries, convergence, flux, gap, materials, temperature

__all__ = ["boundaries", "convergence", "flux", "gap", "materials", "temperature"]
