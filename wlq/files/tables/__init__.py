"""Reading samples from the files that people save. Private, but for `read_samples`."""
