"""The failures to come in a fleet, for any model and with no policy. It counts them as a warranty counts claims."""
