"""From a log of controls and outputs to a `Model`. Private, but for what `wlq` exports."""
