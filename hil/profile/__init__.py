"""`dronav profile`: where the node spends each microsecond."""
