"""The version, which the build also reads from here, and the paper to cite beside it."""

__version__ = "0.2.0"
__citation__ = (
    "Kao, M.-H., Majumdar, D., Mandal, A. and Stufken, J. (2013). Maximin and maximin-efficient event-related "
    "fMRI designs under a nonlinear model. Annals of Applied Statistics 7(4), 1940-1959. doi:10.1214/13-AOAS658"
)
