"""What every part speaks of: networks, settings, equipment, readings and suspects."""
