"""Publishing running tests to an MQTT broker, and following them from elsewhere."""
