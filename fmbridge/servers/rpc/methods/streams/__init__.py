"""Methods for what keeps coming: samples, recordings, pipes and events."""
