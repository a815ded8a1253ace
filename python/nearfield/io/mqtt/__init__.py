"""Fixes to and from an MQTT broker, and trackers for Home Assistant."""
