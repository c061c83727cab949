"""Dense kernels and Stein equations. Private."""
