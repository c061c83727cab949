"""wlq's own files. `docs/saving.md` defines the format. Private."""
