"""Plots and pages. The package is not named `report`, which would hide the function `jaxsim.report`."""
