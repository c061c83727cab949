"""The problems and their solutions. Private, but for what `wlq` exports."""
