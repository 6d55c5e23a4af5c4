"""Files that people write: fleets, CSV and parameters."""
