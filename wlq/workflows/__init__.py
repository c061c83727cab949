"""What a user does from end to end. Private, but for what `wlq` exports."""
