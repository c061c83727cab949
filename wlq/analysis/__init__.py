"""Questions asked of a problem. Private, but for what `wlq` exports."""
