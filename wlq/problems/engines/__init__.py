"""An engine for each kind of problem. Each meets `wlq.problems.seam.Engine`. Private."""
