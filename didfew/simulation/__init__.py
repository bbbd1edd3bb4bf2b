"""Size and power by Monte Carlo, through the same methods as `didfew run`."""
