"""The campaigns behind the published figures."""
