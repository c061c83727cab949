"""What a plant is. Private, but for what `wlq` exports."""
