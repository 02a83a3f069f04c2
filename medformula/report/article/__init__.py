"""The whole report of a fit or a scan, for a browser or for Word."""
