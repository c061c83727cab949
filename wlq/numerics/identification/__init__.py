"""From logs of inputs and outputs to a predictor. Private."""
