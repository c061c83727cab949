"""Plants, controllers, weights and samples. All input is checked here. Private."""
